//! Values as natural JSON.

use std::collections::HashSet;

use serde::{Serialize, Serializer};

use super::types::Kind;
use super::{Type, Value, Variant};

impl Serialize for Variant {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Typed(&self.value_type, &self.value).serialize(serializer)
    }
}

struct Typed<'a>(&'a Type, &'a Value);

impl Serialize for Typed<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self(of, value) = *self;
        let child = match &of.kind {
            Kind::Maybe(child) | Kind::Array(child) => child,
            _ => of,
        };
        match value {
            Value::Bool(truth) => truth.serialize(to),
            Value::U8(number) => number.serialize(to),
            Value::I16(number) => number.serialize(to),
            Value::U16(number) => number.serialize(to),
            Value::I32(number) => number.serialize(to),
            Value::U32(number) => number.serialize(to),
            Value::I64(number) => number.serialize(to),
            Value::U64(number) => number.serialize(to),
            Value::F64(number) if number.is_nan() => "NaN".serialize(to),
            Value::F64(f64::INFINITY) => "Infinity".serialize(to),
            Value::F64(f64::NEG_INFINITY) => "-Infinity".serialize(to),
            Value::F64(number) => number.serialize(to),
            Value::String(text) => text.serialize(to),
            Value::Bytes(bytes) => bytes.serialize(to),
            Value::Variant(inner) => inner.serialize(to),
            Value::Maybe(None) => to.serialize_none(),
            // A list of one keeps "just nothing" apart from "nothing".
            Value::Maybe(Some(inner)) if matches!(child.kind, Kind::Maybe(_)) => {
                [Typed(child, inner)].serialize(to)
            }
            Value::Maybe(Some(inner)) => Typed(child, inner).serialize(to),
            Value::Array(items) => match as_object(child, items) {
                Some(members) => to.collect_map(members),
                None => to.collect_seq(items.iter().map(|item| Typed(child, item))),
            },
            Value::Tuple(values) => {
                to.collect_seq(of.members().iter().zip(values).map(|(t, v)| Typed(t, v)))
            }
        }
    }
}

/// The members, if these are dictionary entries with distinct strings for keys.
fn as_object<'a>(entry: &'a Type, items: &'a [Value]) -> Option<Vec<(&'a str, Typed<'a>)>> {
    let Kind::Entry(pair) = &entry.kind else {
        return None;
    };
    let mut seen = HashSet::new();
    let members = items.iter().map(|item| match item {
        Value::Tuple(parts) => match &parts[..] {
            [Value::String(key), value] if seen.insert(key) => {
                Some((&**key, Typed(&pair[1], value)))
            }
            _ => None,
        },
        _ => None,
    });
    pair[0].fixed_size.is_none().then(|| members.collect())?
}
