//! Durations as .NET writes them.

pub(super) const FORM: &str = "[d.]hh:mm:ss[.fraction], under 1000 days";

/// With `is_strict` off, any count of digits and any range will do, as will a sign.
pub(super) fn is_valid(text: &str, is_strict: bool) -> bool {
    let text = match is_strict {
        true => text,
        false => text.trim().trim_start_matches('-'),
    };
    let mut parts = text.split(':');
    let (Some(first), Some(minutes), Some(last), None) =
        (parts.next(), parts.next(), parts.next(), parts.next())
    else {
        return false;
    };
    let (days, hours) = first.split_once('.').unwrap_or(("0", first));
    let (seconds, fraction) = last.split_once('.').unwrap_or((last, "0"));
    let is_number = |part: &&str| !part.is_empty() && part.bytes().all(|b| b.is_ascii_digit());
    let is_below = |part: &str, end| part.len() == 2 && part < end;
    [days, hours, minutes, seconds, fraction]
        .iter()
        .all(is_number)
        && (!is_strict
            || days.trim_start_matches('0').len() <= 3
                && is_below(hours, "24")
                && is_below(minutes, "60")
                && is_below(seconds, "60"))
}
