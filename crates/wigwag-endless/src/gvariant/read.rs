//! Children never overlap, so each byte is read once.

use super::framing::{self, BAD_OFFSET};
use super::types::Kind;
use super::{Error, MAX_VALUES, Type, Value, Variant, strings};

const BAD_SIZE: Error = Error("a value has the wrong size for its type");

pub(super) struct Reader {
    values_left: usize,
}

impl Reader {
    pub(super) fn new() -> Self {
        let values_left = MAX_VALUES;
        Self { values_left }
    }

    /// Depth is checked where types are parsed, since only a variant can add to it.
    pub(super) fn read(&mut self, of: &Type, bytes: &[u8], depth: usize) -> Result<Value, Error> {
        self.spend(1)?;
        if of.fixed_size.is_some_and(|size| size != bytes.len()) {
            return Err(BAD_SIZE);
        }
        let depth = depth + 1;
        match &of.kind {
            Kind::Basic(letter) => self.basic(*letter, bytes),
            Kind::Variant => self.variant(bytes, depth),
            Kind::Maybe(_) if bytes.is_empty() => Ok(Value::Maybe(None)),
            Kind::Maybe(child) => {
                let bytes = match child.fixed_size {
                    Some(_) => bytes,
                    None => unterminated(bytes)?,
                };
                Ok(Value::Maybe(Some(self.read(child, bytes, depth)?.into())))
            }
            Kind::Array(child) if child.is_byte() => Ok(Value::Bytes(bytes.to_vec())),
            Kind::Array(child) => self.array(child, bytes, depth).map(Value::Array),
            Kind::Tuple(_) | Kind::Entry(_) => self.tuple(of, bytes, depth).map(Value::Tuple),
        }
    }

    fn basic(&mut self, letter: u8, bytes: &[u8]) -> Result<Value, Error> {
        fn sized<const N: usize>(bytes: &[u8]) -> Result<[u8; N], Error> {
            bytes.try_into().map_err(|_| BAD_SIZE)
        }
        Ok(match letter {
            b'b' if !matches!(bytes, [0 | 1]) => return Err(Error("a boolean is neither 0 nor 1")),
            b'b' => Value::Bool(bytes == [1]),
            b'y' => Value::U8(u8::from_le_bytes(sized(bytes)?)),
            b'n' => Value::I16(i16::from_le_bytes(sized(bytes)?)),
            b'q' => Value::U16(u16::from_le_bytes(sized(bytes)?)),
            b'i' | b'h' => Value::I32(i32::from_le_bytes(sized(bytes)?)),
            b'u' => Value::U32(u32::from_le_bytes(sized(bytes)?)),
            b'x' => Value::I64(i64::from_le_bytes(sized(bytes)?)),
            b't' => Value::U64(u64::from_le_bytes(sized(bytes)?)),
            b'd' => Value::F64(f64::from_le_bytes(sized(bytes)?)),
            _ => {
                let text = str::from_utf8(unterminated(bytes)?);
                let text = text.map_err(|_| Error("a string is not UTF-8"))?;
                if letter == b'g' {
                    self.spend(text.len())?;
                }
                strings::check(letter, text)?;
                Value::String(text.to_owned())
            }
        })
    }

    fn variant(&mut self, bytes: &[u8], depth: usize) -> Result<Value, Error> {
        let separator = bytes.iter().rposition(|byte| *byte == 0);
        let separator = separator.ok_or(Error("a variant has no type"))?;
        let type_string = &bytes[separator + 1..];
        self.spend(type_string.len())?;
        let value_type = Type::parse(type_string, depth)?;
        let value = self.read(&value_type, &bytes[..separator], depth)?;
        Ok(Value::Variant(Box::new(Variant { value_type, value })))
    }

    fn array(&mut self, child: &Type, bytes: &[u8], depth: usize) -> Result<Vec<Value>, Error> {
        if let Some(size) = child.fixed_size {
            let items = bytes.chunks(size);
            return items.map(|item| self.read(child, item, depth)).collect();
        } else if bytes.is_empty() {
            return Ok(Vec::new());
        }
        // The last offset ends the last child, and so says where the table starts.
        let width = framing::width_in(bytes.len());
        let table_start = framing::offset(&bytes[bytes.len() - width..]);
        let count = bytes.len().saturating_sub(table_start) / width;
        let (body, ends) = framing::split(bytes, count)?;
        if count == 0 || body.len() != table_start {
            return Err(BAD_OFFSET);
        }
        let mut position = 0;
        let items = ends.map(|end| {
            let start = skip_padding(body, position, child.alignment)?;
            position = end;
            self.read(child, body.get(start..end).ok_or(BAD_OFFSET)?, depth)
        });
        items.collect()
    }

    fn tuple(&mut self, of: &Type, bytes: &[u8], depth: usize) -> Result<Vec<Value>, Error> {
        let members = of.members();
        let all_but_last = members.iter().rev().skip(1);
        let count = all_but_last.filter(|m| m.fixed_size.is_none()).count();
        let (body, ends) = framing::split(bytes, count)?;
        let (mut ends, mut position) = (ends.rev(), 0);
        let mut values = Vec::with_capacity(members.len());
        for member in members {
            let start = skip_padding(body, position, member.alignment)?;
            position = match member.fixed_size {
                Some(size) => start + size,
                None => ends.next().unwrap_or(body.len()),
            };
            values.push(self.read(member, body.get(start..position).ok_or(BAD_OFFSET)?, depth)?);
        }
        match of.fixed_size {
            Some(_) => check_padding(&body[position..])?,
            None if position != body.len() => return Err(Error("a tuple has bytes left over")),
            None => {}
        }
        Ok(values)
    }

    fn spend(&mut self, values: usize) -> Result<(), Error> {
        let left = self.values_left.checked_sub(values);
        self.values_left = left.ok_or(Error("it holds more than 2,000,000 values"))?;
        Ok(())
    }
}

fn unterminated(bytes: &[u8]) -> Result<&[u8], Error> {
    (bytes.strip_suffix(&[0])).ok_or(Error("a final zero byte is missing"))
}

fn skip_padding(body: &[u8], position: usize, alignment: usize) -> Result<usize, Error> {
    let start = position.next_multiple_of(alignment);
    check_padding(body.get(position..start).ok_or(BAD_OFFSET)?)?;
    Ok(start)
}

fn check_padding(bytes: &[u8]) -> Result<(), Error> {
    let is_zero = bytes.iter().all(|byte| *byte == 0);
    is_zero.then_some(()).ok_or(Error("padding is not zero"))
}
