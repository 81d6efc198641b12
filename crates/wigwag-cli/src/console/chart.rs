//! `/console/chart`: records and rejections over time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use wigwag::{Request, RequestHandler, Response};
use wigwag_ingest::Timestamp;

use super::parameters::Parameters;
use super::{Rejections, json, unreadable};
use crate::store::AnyStore;

const MAX_BARS: i64 = 100;
const DAY: i64 = 24 * 3600;
/// Round widths for a bar, in seconds. Past these it is a number of days.
const WIDTHS: [i64; 9] = [10, 30, 60, 300, 900, 3600, 2 * 3600, 6 * 3600, 12 * 3600];

pub(crate) struct Chart {
    pub(crate) store: AnyStore,
    pub(crate) rejections: Arc<Rejections>,
}

impl RequestHandler for Chart {
    async fn handle(&self, request: Request) -> wigwag::Result<Response> {
        let mut parameters = Parameters::of(&request)?;
        let span = Duration::from_secs(parameters.take_number("span")?.unwrap_or(3600));
        let filters = parameters.into_filters()?;
        let until = filters.until().unwrap_or_else(Timestamp::now);
        let since = filters.since().or(until.checked_sub(span).ok());
        let since = since.unwrap_or(Timestamp::MIN).min(until);

        let least = (until.as_second() - since.as_second()) / MAX_BARS;
        let round = WIDTHS.into_iter().find(|width| *width >= least);
        let width = round.unwrap_or((least / DAY + 1) * DAY);
        let first = since.as_second().div_euclid(width);
        let bars = (until.as_second().div_euclid(width) - first + 1) as usize;
        let add = |counts: &mut Vec<u64>, second: i64, count| {
            let bar = usize::try_from(second.div_euclid(width) - first).ok();
            if let Some(total) = bar.and_then(|bar| counts.get_mut(bar)) {
                *total += count;
            }
        };

        let query = filters.to_query().since(since).until(until);
        let buckets = self
            .store
            .histogram(&query, Duration::from_secs(width as u64));
        let mut sources = BTreeMap::new();
        for bucket in buckets.await.map_err(unreadable)? {
            let counts = sources.entry(bucket.source().to_owned());
            let counts = counts.or_insert_with(|| vec![0; bars]);
            add(counts, bucket.start().as_second(), bucket.count());
        }
        let mut rejected = vec![0; bars];
        for (second, count) in self.rejections.counts(filters.source()) {
            add(&mut rejected, second, count);
        }
        json(
            &json!({"start": first * width, "width": width, "sources": sources, "rejected": rejected}),
        )
    }
}
