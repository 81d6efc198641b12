//! Fields of type `x`, which the server fills in.

use std::net::{IpAddr, Ipv4Addr};

use wigwag_ingest::Upload;

use crate::event::{Field, Timing, Value};

pub(crate) fn fill_in<'a>(
    id: i32,
    name: &str,
    upload: &'a Upload,
    timing: Timing,
) -> Result<Field<'a>, &'static str> {
    let text = |text: Option<&'a str>| Value::String(text.unwrap_or_default().into());
    let value = match &*name.to_ascii_lowercase() {
        "date" => Value::I64(Some(
            timing.time.unwrap_or(upload.received()).as_millisecond(),
        )),
        "host" => text(referrer(upload).map(|(host, _)| host)),
        "path" => text(referrer(upload).map(|(_, path)| path)),
        "ua" => text(upload.header("user-agent")),
        "ip" => {
            let address = client_address(upload).unwrap_or(Ipv4Addr::UNSPECIFIED);
            let mut field = Field::new(id, Value::I32(Some(address.to_bits().cast_signed())));
            field.ip = Some(address);
            return Ok(field);
        }
        _ => return Err("is an annotation other than date, host, path, ua or ip"),
    };
    Ok(Field::new(id, value))
}

/// The host with its port, and all that follows.
fn referrer(upload: &Upload) -> Option<(&str, &str)> {
    let (scheme, rest) = upload.header("referer")?.split_once("://")?;
    let is_web = ["http", "https"]
        .iter()
        .any(|web| scheme.eq_ignore_ascii_case(web));
    is_web.then(|| rest.split_at(rest.find('/').unwrap_or(rest.len())))
}

fn client_address(upload: &Upload) -> Option<Ipv4Addr> {
    let address = match upload.header("x-forwarded-for") {
        Some(hops) => hops.split(',').next()?.trim().parse().ok()?,
        None => upload.peer_addr()?.ip(),
    };
    match address.to_canonical() {
        IpAddr::V4(address) => Some(address),
        IpAddr::V6(_) => None,
    }
}
