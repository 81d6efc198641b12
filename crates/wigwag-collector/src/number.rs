//! Integers in URLs.

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Notation {
    Decimal,
    /// A leading `-` with digits after it is a minus sign.
    SignedBase64,
    UnsignedBase64,
}

impl Notation {
    /// An empty decimal is `None`. Fails with what is wrong.
    pub(crate) fn parse<T: TryFrom<i128>>(self, text: &str) -> Result<Option<T>, &'static str> {
        let number = match (self, text.strip_prefix('-')) {
            (Self::Decimal, _) if text.is_empty() => return Ok(None),
            (Self::Decimal, _) => text.parse().map_err(|_| "is not a decimal integer")?,
            (Self::SignedBase64, Some(digits)) => -base64(digits)?,
            _ => base64(text)?,
        };
        let number = T::try_from(number).map_err(|_| "is out of range for its type")?;
        Ok(Some(number))
    }
}

fn base64(digits: &str) -> Result<i128, &'static str> {
    digits.bytes().try_fold(0_i128, |number, digit| {
        let value = match digit {
            // The specification's zero, and the one that real clients write.
            b'-' | b'!' => 0,
            b'0'..=b'9' => digit - b'0' + 1,
            b'A'..=b'Z' => digit - b'A' + 11,
            b'_' => 37,
            b'a'..=b'z' => digit - b'a' + 38,
            _ => return Err("is not a base-64 integer"),
        };
        Ok(number.saturating_mul(64).saturating_add(value.into()))
    })
}
