//! The layouts of each version, read into one form.

use crate::gvariant::Value::{Array, Bytes, I32, I64, Maybe, String as Text, Tuple, U8, U32};
use crate::gvariant::{Error, Value, Variant};

const V0_AND_V1: &str = "(xxaya(uayxmv)a(uayxxmv)a(uaya(xmv)))";
const V2: &str = "(ixxaya(uayxmv)a(uayxxmv)a(uaya(xmv)))";
const V3_AS_SENT: &str = "(xxsa{ss}ya(aysxmv)a(ayssumv))";
const V3_AS_SPECIFIED: &str = "(xxsa{ss}ya(aysxmv)a(aysyxxmv))";

pub(crate) fn read(version: u8, body: &[u8]) -> Result<Variant, Error> {
    let read_as = |layout: &str| Variant::read(layout.parse()?, body);
    match version {
        0 | 1 => read_as(V0_AND_V1),
        2 => read_as(V2),
        _ => read_as(V3_AS_SENT).or_else(|error| read_as(V3_AS_SPECIFIED).map_err(|_| error)),
    }
}

/// Times are in nanoseconds. Relative ones count from a point that only the machine knows.
pub(crate) struct Bundle<'a> {
    pub(crate) version: u8,
    pub(crate) send_number: Option<i32>,
    pub(crate) relative_time: i64,
    pub(crate) absolute_time: i64,
    pub(crate) sender: Sender<'a>,
    /// Singular events come first.
    pub(crate) events: Vec<Event<'a>>,
}

pub(crate) enum Sender<'a> {
    Machine(&'a [u8]),
    Channel {
        image: &'a str,
        site: Vec<(&'a str, &'a str)>,
        flags: u8,
    },
}

pub(crate) struct Event<'a> {
    pub(crate) id: &'a [u8],
    pub(crate) user_id: Option<u32>,
    pub(crate) os_version: Option<&'a str>,
    pub(crate) content: Content<'a>,
}

pub(crate) enum Content<'a> {
    Singular(Moment<'a>),
    Aggregate(i64, Moment<'a>),
    Sequence(Vec<Moment<'a>>),
}

pub(crate) struct Moment<'a> {
    pub(crate) when: When<'a>,
    pub(crate) payload: Option<&'a Variant>,
}

#[derive(Clone, Copy)]
pub(crate) enum When<'a> {
    Relative(i64),
    /// `YYYY-MM-DD` or `YYYY-MM`, in the machine's time zone.
    Date(&'a str),
    /// A letter for the length of the period, and its absolute start.
    Period(u8, i64),
}

impl<'a> Bundle<'a> {
    pub(crate) fn new(version: u8, variant: &'a Variant) -> Option<Self> {
        let (send_number, members) = match members(variant.value())? {
            [I32(number), rest @ ..] => (Some(*number), rest),
            all => (None, all),
        };
        let [I64(relative_time), I64(absolute_time), rest @ ..] = members else {
            return None;
        };
        let (sender, lists) = match rest {
            [Bytes(machine_id), lists @ ..] => (Sender::Machine(machine_id), lists),
            [Text(image), Array(site), U8(flags), lists @ ..] => {
                let site = site.iter().map(site_entry).collect::<Option<_>>()?;
                let flags = *flags;
                (Sender::Channel { image, site, flags }, lists)
            }
            _ => return None,
        };
        let events = lists.iter().flat_map(|list| match list {
            Array(events) => &events[..],
            _ => &[],
        });
        Some(Self {
            version,
            send_number,
            relative_time: *relative_time,
            absolute_time: *absolute_time,
            sender,
            events: events.map(event).collect::<Option<_>>()?,
        })
    }
}

impl<'a> Content<'a> {
    pub(crate) fn kind(&self) -> &'static str {
        match self {
            Self::Singular(_) => "singular",
            Self::Aggregate(..) => "aggregate",
            Self::Sequence(_) => "sequence",
        }
    }

    pub(crate) fn count(&self) -> Option<i64> {
        match self {
            Self::Aggregate(count, _) => Some(*count),
            _ => None,
        }
    }

    pub(crate) fn moments(&self) -> &[Moment<'a>] {
        match self {
            Self::Singular(moment) | Self::Aggregate(_, moment) => std::slice::from_ref(moment),
            Self::Sequence(moments) => moments,
        }
    }
}

fn members(value: &Value) -> Option<&[Value]> {
    match value {
        Tuple(members) => Some(members),
        _ => None,
    }
}

fn site_entry(entry: &Value) -> Option<(&str, &str)> {
    match members(entry)? {
        [Text(key), Text(value)] => Some((key, value)),
        _ => None,
    }
}

fn event(value: &Value) -> Option<Event<'_>> {
    let (id, user_id, os_version, rest) = match members(value)? {
        [U32(user_id), Bytes(id), rest @ ..] => (id, Some(*user_id), None, rest),
        [Bytes(id), Text(os_version), rest @ ..] => (id, None, Some(&**os_version), rest),
        _ => return None,
    };
    let aggregate = |count, when, payload| Some(Content::Aggregate(count, moment(when, payload)?));
    let content = match rest {
        [I64(count), I64(time), payload] => aggregate(*count, When::Relative(*time), payload)?,
        [Text(date), U32(count), payload] => aggregate((*count).into(), When::Date(date), payload)?,
        [U8(period), I64(start), I64(count), payload] => {
            aggregate(*count, When::Period(*period, *start), payload)?
        }
        [Array(steps)] => {
            let steps = steps.iter().map(|step| timed(members(step)?));
            Content::Sequence(steps.collect::<Option<_>>()?)
        }
        _ => Content::Singular(timed(rest)?),
    };
    Some(Event {
        id,
        user_id,
        os_version,
        content,
    })
}

fn timed(members: &[Value]) -> Option<Moment<'_>> {
    match members {
        [I64(time), payload] => moment(When::Relative(*time), payload),
        _ => None,
    }
}

fn moment<'a>(when: When<'a>, payload: &'a Value) -> Option<Moment<'a>> {
    let Maybe(payload) = payload else {
        return None;
    };
    let payload = match payload.as_deref() {
        Some(Value::Variant(variant)) => Some(variant.unboxed()),
        _ => None,
    };
    Some(Moment { when, payload })
}
