use super::{Error, Type};

/// Checks the content of an `s`, `o` or `g`.
pub(super) fn check(letter: u8, text: &str) -> Result<(), Error> {
    match letter {
        _ if text.contains('\0') => Err(Error("a string has a zero byte inside")),
        b'o' if !is_object_path(text) => Err(Error("an object path is not valid")),
        b'g' if !is_signature(text.as_bytes()) => Err(Error("a signature is not valid")),
        _ => Ok(()),
    }
}

fn is_object_path(text: &str) -> bool {
    let is_name = |name: &str| {
        !name.is_empty() && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
    };
    text == "/" || (text.strip_prefix('/')).is_some_and(|rest| rest.split('/').all(is_name))
}

/// Any number of types, except that D-Bus has no maybe.
fn is_signature(mut text: &[u8]) -> bool {
    let mut is_valid = !text.contains(&b'm');
    while is_valid && !text.is_empty() {
        is_valid = Type::take(&mut text, 0).is_ok();
    }
    is_valid
}
