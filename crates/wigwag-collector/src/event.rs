//! What every format is read into.

use std::borrow::Cow;
use std::net::Ipv4Addr;
use std::str::FromStr;

use serde::{Serialize, Serializer};
use serde_json::value::RawValue;
use wigwag::Result;
use wigwag_ingest::{Items, Record, Timestamp};

#[derive(Serialize)]
pub(crate) struct Event<'a> {
    #[serde(rename = "type")]
    name: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) alias: Option<&'a str>,
    #[serde(flatten)]
    timing: Timing,
    #[serde(flatten)]
    content: Content<'a>,
}

impl<'a> Event<'a> {
    pub(crate) fn new(name: &'a str, timing: Timing, content: Content<'a>) -> Self {
        Self {
            name,
            alias: None,
            timing,
            content,
        }
    }

    pub(crate) fn push_to(self, items: &mut Items) -> Result<()> {
        if self.name.trim().is_empty() {
            return Err("The event has no name".into());
        }
        let record = Record::new("event", self.name, &self)?;
        Ok(items.push(self.timing.time.into_iter().fold(record, Record::with_time))?)
    }
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Content<'a> {
    Fields(Vec<Field<'a>>),
    Payload(&'a RawValue),
}

#[derive(Clone, Copy, Serialize)]
pub(crate) struct Timing {
    /// `None` stands for the time of receipt.
    #[serde(skip)]
    pub(crate) time: Option<Timestamp>,
    pub(crate) granularity: Granularity,
}

pub(crate) fn time_from_millis(millis: i64) -> Result<Timestamp> {
    const YEAR_ZERO: i64 = -62_167_219_200_000;
    let time = Timestamp::from_millisecond(millis).ok();
    let problem = || format!("The time {millis} is not within the years 0 to 9999").into();
    time.filter(|_| millis >= YEAR_ZERO).ok_or_else(problem)
}

/// The period by which the original collector filed its output. Here it is only recorded.
#[derive(Clone, Copy, Serialize)]
pub(crate) struct Granularity(&'static str);

impl Granularity {
    pub(crate) const HOURLY: Self = Self("HOURLY");
}

impl FromStr for Granularity {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        const NAMES: [&str; 6] = ["MINUTE", "HOURLY", "DAILY", "WEEKLY", "MONTHLY", "YEARLY"];
        let known = NAMES.into_iter().find(|known| *known == name);
        let problem = || {
            format!(
                "The granularity \"{name:.40}\" is none of {}",
                NAMES.join(", ")
            )
        };
        known.map(Self).ok_or_else(problem)
    }
}

#[derive(Serialize)]
pub(crate) struct Field<'a> {
    id: i32,
    #[serde(flatten)]
    value: Value<'a>,
    /// The address that an `xip` number stands for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) ip: Option<Ipv4Addr>,
}

impl<'a> Field<'a> {
    pub(crate) fn new(id: i32, value: Value<'a>) -> Self {
        let ip = None;
        Self { id, value, ip }
    }

    pub(crate) fn text_len(&self) -> usize {
        match &self.value {
            Value::String(text) => text.len(),
            _ => 0,
        }
    }
}

/// `None` is a value that a URL left empty.
#[derive(Serialize)]
#[serde(tag = "type", content = "value", rename_all = "lowercase")]
pub(crate) enum Value<'a> {
    Bool(Option<bool>),
    Byte(Option<i8>),
    I16(Option<i16>),
    I32(Option<i32>),
    I64(Option<i64>),
    #[serde(serialize_with = "any_double")]
    Double(Option<f64>),
    String(Cow<'a, str>),
}

/// JSON has no number for what is not finite.
fn any_double<S: Serializer>(number: &Option<f64>, to: S) -> Result<S::Ok, S::Error> {
    match *number {
        Some(f64::INFINITY) => to.serialize_str("Infinity"),
        Some(f64::NEG_INFINITY) => to.serialize_str("-Infinity"),
        Some(number) if number.is_nan() => to.serialize_str("NaN"),
        finite => finite.serialize(to),
    }
}
