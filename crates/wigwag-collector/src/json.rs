//! Events as `{"eventName", "payload"}`.

use serde::Deserialize;
use serde_json::value::RawValue;
use wigwag::Result;
use wigwag_ingest::{Items, json_values, parse_time};

use crate::event::{Content, Event, Granularity, Timing, time_from_millis};

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Envelope<'a> {
    event_name: String,
    #[serde(borrow)]
    payload: &'a RawValue,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Payload<'a> {
    #[serde(borrow)]
    event_date: Option<&'a RawValue>,
    event_granularity: Option<String>,
}

pub(crate) fn push_events(text: &[u8], items: &mut Items) -> Result<()> {
    let mut count = 0;
    for value in json_values(text) {
        count += 1;
        let value = value?;
        let (envelope, timing) =
            read(value).map_err(|error| format!("Event {count}: {error:.200}"))?;
        Event::new(
            &envelope.event_name,
            timing,
            Content::Payload(envelope.payload),
        )
        .push_to(items)?;
    }
    match count {
        0 => Err("The body holds no event".into()),
        _ => Ok(()),
    }
}

fn read(value: &RawValue) -> Result<(Envelope<'_>, Timing), String> {
    let envelope: Envelope<'_> = members(value, "it")?;
    let payload: Payload<'_> = members(envelope.payload, "the payload")?;
    let time = payload.event_date.map(|date| {
        let text = date.get().trim_matches('"');
        let time = match text.parse() {
            Ok(millis) => time_from_millis(millis).ok(),
            Err(_) => parse_time(text),
        };
        time.ok_or("eventDate is neither milliseconds nor ISO 8601")
    });
    let granularity = (payload.event_granularity).map(|name| name.to_ascii_uppercase().parse());
    let timing = Timing {
        time: time.transpose()?,
        granularity: granularity.unwrap_or(Ok(Granularity::HOURLY))?,
    };
    Ok((envelope, timing))
}

fn members<'a, T: Deserialize<'a>>(object: &'a RawValue, what: &str) -> Result<T, String> {
    match object.get().strip_prefix('{').map(str::trim_start) {
        None | Some("}") => Err(format!("{what} must be an object that is not empty")),
        Some(_) => serde_json::from_str(object.get()).map_err(|error| error.to_string()),
    }
}
