//! Events as records.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use serde::Serialize;
use serde_json::json;
use serde_json::value::{RawValue, to_raw_value};
use uuid::Uuid;
use wigwag::Result;
use wigwag_ingest::{Record, Timestamp, parse_time};

use crate::bundle::{Bundle, Content, Event, Moment, Sender, When};
use crate::catalogue::Catalogue;
use crate::gvariant::Variant;

const SECOND: i128 = 1_000_000_000;
/// The time between sending and receipt for which Endless's own server trusts a machine's clock.
const PLAUSIBLE_DELAY: RangeInclusive<i128> = -SECOND..=600 * SECOND;

#[derive(Serialize)]
struct Data<'a> {
    event_id: &'a str,
    #[serde(flatten)]
    first: Step<'a>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    unexpected_payload: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    events: Option<Vec<TimedStep<'a>>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_id: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    os_version: Option<&'a str>,
    #[serde(flatten)]
    shared: &'a BTreeMap<&'static str, Box<RawValue>>,
}

#[derive(Default, Serialize)]
struct Step<'a> {
    payload: Option<&'a Variant>,
    payload_type: Option<String>,
    uncorrected_time: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    relative_timestamp: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    period_start: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    period: Option<char>,
}

#[derive(Serialize)]
struct TimedStep<'a> {
    time: Option<Timestamp>,
    #[serde(flatten)]
    step: Step<'a>,
}

pub(crate) struct Recorder<'a> {
    catalogue: &'a Catalogue,
    /// The absolute time at which the machine's relative clock read zero, by its own account.
    origin: i128,
    correction: i128,
    /// What every record of the bundle repeats.
    shared: BTreeMap<&'static str, Box<RawValue>>,
}

impl<'a> Recorder<'a> {
    /// With a `server_time`, a version 3 machine's clock is checked against it.
    pub(crate) fn new(
        bundle: &Bundle<'_>,
        catalogue: &'a Catalogue,
        server_time: Option<Timestamp>,
    ) -> Result<Self> {
        let sent = i128::from(bundle.absolute_time);
        let delay = server_time.map(|now| now.as_nanosecond() - sent);
        let is_wrong = |delay: &i128| bundle.version == 3 && !PLAUSIBLE_DELAY.contains(delay);
        let mut header = json!({
            "version": bundle.version,
            "relative_timestamp": bundle.relative_time,
            "absolute_timestamp": bundle.absolute_time,
        });
        if let Some(number) = bundle.send_number {
            header["send_number"] = number.into();
        }
        let (label, sender) = describe(&bundle.sender);
        let shared = [
            ("bundle", to_raw_value(&header)?),
            (label, to_raw_value(&sender)?),
        ];
        Ok(Self {
            catalogue,
            origin: sent - i128::from(bundle.relative_time),
            correction: delay.filter(is_wrong).unwrap_or(0),
            shared: shared.into(),
        })
    }

    pub(crate) fn record(&self, event: &Event<'_>) -> Result<Record> {
        let id = Uuid::from_slice(event.id).map_or(hex::encode(event.id), |id| id.to_string());
        let known = self.catalogue.get(event.id);
        let moments = event.content.moments();
        let first = moments.first().map(|moment| self.step(moment));
        let (time, first) = first.map_or_else(Default::default, |first| (first.time, first.step));
        let payload_type = first.payload.map(Variant::value_type);
        let data = Data {
            event_id: &id,
            first,
            unexpected_payload: known.is_some_and(|known| !known.expects(payload_type)),
            count: event.content.count(),
            events: matches!(event.content, Content::Sequence(_))
                .then(|| moments.iter().map(|moment| self.step(moment)).collect()),
            user_id: event.user_id,
            os_version: event.os_version,
            shared: &self.shared,
        };
        let name = known.map_or(&id, |known| &known.name);
        let record = Record::new(event.content.kind(), name, data)?;
        Ok(time.into_iter().fold(record, Record::with_time))
    }

    fn step<'b>(&self, moment: &Moment<'b>) -> TimedStep<'b> {
        let at = |nanoseconds| Timestamp::from_nanosecond(nanoseconds).ok();
        let mut step = Step {
            payload: moment.payload,
            payload_type: (moment.payload).map(|payload| payload.value_type().to_string()),
            ..Step::default()
        };
        let mut correction = 0;
        match moment.when {
            When::Relative(time) => {
                step.relative_timestamp = Some(time);
                step.uncorrected_time = at(self.origin + i128::from(time));
                correction = self.correction;
            }
            When::Date(date) => {
                step.period_start = Some(date);
                step.uncorrected_time = parse_time(date);
            }
            When::Period(length, start) => {
                step.period = Some(length.into());
                step.uncorrected_time = at(start.into());
            }
        }
        let time = (step.uncorrected_time).and_then(|time| at(time.as_nanosecond() + correction));
        TimedStep { time, step }
    }
}

fn describe(sender: &Sender<'_>) -> (&'static str, serde_json::Value) {
    match sender {
        Sender::Machine(id) => ("machine_id", hex::encode(id).into()),
        Sender::Channel { image, site, flags } => {
            let site: BTreeMap<_, _> = site.iter().copied().collect();
            let (dualboot, live) = (flags & 1 != 0, flags & 2 != 0);
            let channel = json!({"image": image, "site": site, "dualboot": dualboot, "live": live});
            ("channel", channel)
        }
    }
}
