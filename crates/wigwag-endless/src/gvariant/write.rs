use super::types::Kind;
use super::{Error, Type, Value, framing, strings};

const MISMATCH: Error = Error("a value is not of its type");

/// Appends a value to `out`, whose length is a multiple of the type's alignment.
pub(super) fn write(
    of: &Type,
    value: &Value,
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<(), Error> {
    let depth = depth + 1;
    match (&of.kind, value) {
        (Kind::Basic(b'b'), Value::Bool(truth)) => out.push(u8::from(*truth)),
        (Kind::Basic(b'y'), Value::U8(number)) => out.push(*number),
        (Kind::Basic(b'n'), Value::I16(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b'q'), Value::U16(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b'i' | b'h'), Value::I32(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b'u'), Value::U32(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b'x'), Value::I64(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b't'), Value::U64(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(b'd'), Value::F64(number)) => out.extend(number.to_le_bytes()),
        (Kind::Basic(letter @ (b's' | b'o' | b'g')), Value::String(text)) => {
            strings::check(*letter, text)?;
            out.extend(text.bytes().chain([0]));
        }
        (Kind::Variant, Value::Variant(inner)) => {
            let type_string = inner.value_type.to_string();
            // Fails where the reader would, on a type that is too deep for its place.
            Type::parse(type_string.as_bytes(), depth)?;
            write(&inner.value_type, &inner.value, depth, out)?;
            out.extend([0].into_iter().chain(type_string.bytes()));
        }
        (Kind::Maybe(_), Value::Maybe(None)) => {}
        (Kind::Maybe(child), Value::Maybe(Some(inner))) => {
            write(child, inner, depth, out)?;
            out.extend(child.fixed_size.is_none().then_some(0));
        }
        (Kind::Array(child), Value::Bytes(bytes)) if child.is_byte() => out.extend(bytes),
        (Kind::Array(child), Value::Array(items)) if !child.is_byte() => {
            let start = out.len();
            let ends = write_children(items.iter().map(|item| (&**child, item)), depth, out)?;
            write_offsets(&ends, start, out);
        }
        (Kind::Tuple(_) | Kind::Entry(_), Value::Tuple(values)) => {
            write_tuple(of, values, depth, out)?;
        }
        _ => return Err(MISMATCH),
    }
    Ok(())
}

fn write_tuple(of: &Type, values: &[Value], depth: usize, out: &mut Vec<u8>) -> Result<(), Error> {
    let (members, start) = (of.members(), out.len());
    if members.len() != values.len() {
        return Err(MISMATCH);
    }
    let mut ends = write_children(members.iter().zip(values), depth, out)?;
    if let Some(size) = of.fixed_size {
        out.resize(start + size, 0);
    } else if members.last().is_some_and(|last| last.fixed_size.is_none()) {
        ends.pop();
    }
    ends.reverse();
    write_offsets(&ends, start, out);
    Ok(())
}

/// Returns where each child of variable size ends, counted from the first.
fn write_children<'a>(
    children: impl Iterator<Item = (&'a Type, &'a Value)>,
    depth: usize,
    out: &mut Vec<u8>,
) -> Result<Vec<usize>, Error> {
    let (start, mut ends) = (out.len(), Vec::new());
    for (of, value) in children {
        out.resize(out.len().next_multiple_of(of.alignment), 0);
        write(of, value, depth, out)?;
        ends.extend(of.fixed_size.is_none().then_some(out.len() - start));
    }
    Ok(ends)
}

fn write_offsets(ends: &[usize], start: usize, out: &mut Vec<u8>) {
    let width = framing::width_for(out.len() - start, ends.len());
    for end in ends {
        out.extend(&(*end as u64).to_le_bytes()[..width]);
    }
}
