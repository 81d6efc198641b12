//! Thrift's binary protocol, for flat structs only.

use wigwag::Result;
use wigwag_ingest::Items;

use crate::event::{Content, Event, Field, Timing, Value, time_from_millis};

const STOP: u8 = 0;
const STRING: u8 = 11;
const ENVELOPE_MARKER: u8 = 0x0a;
/// As many as there are ids.
const MAX_FIELDS: usize = 1 << 16;

/// Reads one struct. As in the original collector, whatever follows it is ignored.
pub(crate) fn read_fields(bytes: &[u8]) -> Result<Vec<Field<'_>>> {
    let (mut reader, mut fields) = (Reader(bytes), Vec::new());
    while let Some((code, id)) = reader.field_header()? {
        let value = match code {
            2 => Value::Bool(Some(reader.take()? == [1])),
            3 => Value::Byte(Some(i8::from_be_bytes(reader.take()?))),
            4 => Value::Double(Some(f64::from_be_bytes(reader.take()?))),
            6 => Value::I16(Some(i16::from_be_bytes(reader.take()?))),
            8 => Value::I32(Some(i32::from_be_bytes(reader.take()?))),
            10 => Value::I64(Some(i64::from_be_bytes(reader.take()?))),
            STRING => Value::String(String::from_utf8_lossy(reader.string()?)),
            _ => {
                let expected = "a flat struct in the binary protocol, with no message header";
                return Err(
                    format!("Thrift field {id} has type {code}; expected {expected}").into(),
                );
            }
        };
        if fields.len() == MAX_FIELDS {
            return Err(format!("The Thrift struct has more than {MAX_FIELDS} fields").into());
        }
        fields.push(Field::new(id.into(), value));
    }
    Ok(fields)
}

pub(crate) fn push_envelopes(bytes: &[u8], items: &mut Items) -> Result<()> {
    let mut reader = Reader(bytes);
    loop {
        push_envelope(&mut reader, items)?;
        if reader.0.is_empty() {
            return Ok(());
        }
    }
}

fn push_envelope(reader: &mut Reader<'_>, items: &mut Items) -> Result<()> {
    if reader.take()? != [ENVELOPE_MARKER] {
        return Err("A Thrift envelope starts with 0x0A; a bare struct needs name=".into());
    }
    let timing = Timing {
        time: Some(time_from_millis(i64::from_be_bytes(reader.take()?))?),
        granularity: String::from_utf8_lossy(reader.string()?).parse()?,
    };
    let (mut name, mut payload, mut alias) = (None, None, None);
    while let Some(header) = reader.field_header()? {
        match header {
            (STRING, 0) => name = Some(String::from_utf8_lossy(reader.string()?)),
            (STRING, 1) => payload = Some(read_fields(reader.string()?)?),
            (STRING, 2) => alias = Some(String::from_utf8_lossy(reader.string()?)),
            (_, id) => return Err(format!("Envelope field {id} is not a known string").into()),
        }
    }
    let fields = Content::Fields(payload.ok_or("The Thrift envelope has no payload")?);
    let mut event = Event::new(name.as_deref().unwrap_or_default(), timing, fields);
    event.alias = alias.as_deref();
    event.push_to(items)
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (taken, rest) = (self.0.split_first_chunk()).ok_or("The Thrift data ends too soon")?;
        self.0 = rest;
        Ok(*taken)
    }

    /// The type and id of the next field, or `None` at the end of the struct.
    fn field_header(&mut self) -> Result<Option<(u8, i16)>> {
        match self.take()? {
            [STOP] => Ok(None),
            [code] => Ok(Some((code, i16::from_be_bytes(self.take()?)))),
        }
    }

    fn string(&mut self) -> Result<&'a [u8]> {
        let length = i32::from_be_bytes(self.take()?);
        let left = self.0.len();
        let string = usize::try_from(length)
            .ok()
            .and_then(|n| self.0.split_off(..n));
        string.ok_or_else(|| format!("A Thrift string claims {length} bytes of {left}").into())
    }
}
