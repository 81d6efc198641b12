//! `wigwag export`.

use std::borrow::Cow;
use std::io::{self, IsTerminal, Write};

use wigwag_ingest::{Record, Timestamp, parse_time};
use wigwag_store::{Query, Store};

use crate::output::{ignore_closed_pipe, inert_cell, printable};
use crate::telemetry::Storage;

const PAGE: usize = 1000;
const CSV_HEADER: &[u8] = b"id,source,kind,name,time,received,data\n";

#[derive(clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    storage: Storage,
    /// How to write each record.
    #[arg(long, value_enum, default_value = "jsonl")]
    format: Format,
    #[command(flatten)]
    filters: Filters,
    /// Only records with a higher id, to go on from an earlier export.
    #[arg(
        long,
        value_name = "ID",
        default_value_t = 0,
        hide_default_value = true
    )]
    after: u64,
    /// Stop after this many records.
    #[arg(long, value_name = "COUNT")]
    limit: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// One JSON object per line.
    Jsonl,
    /// A header and one row per record, with the data as JSON.
    Csv,
}

#[derive(clap::Args)]
struct Filters {
    /// Only this source: appinsights, endless or collector.
    #[arg(long)]
    source: Option<String>,
    /// Only this kind, such as request or singular.
    #[arg(long)]
    kind: Option<String>,
    /// Only exactly this name.
    #[arg(long)]
    name: Option<String>,
    /// Only events at or after this ISO 8601 time, which is in UTC unless it has an offset.
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<Timestamp>,
    /// Only events before this time.
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<Timestamp>,
    /// Only records whose name or data contains this text, in any case.
    #[arg(long)]
    text: Option<String>,
}

impl Filters {
    fn to_query(&self) -> Query {
        let query = self.source.iter().fold(Query::new(), Query::source);
        let query = self.kind.iter().fold(query, Query::kind);
        let query = self.name.iter().fold(query, Query::name);
        let query = self.since.into_iter().fold(query, Query::since);
        let query = self.until.into_iter().fold(query, Query::until);
        self.text.as_deref().into_iter().fold(query, Query::text)
    }
}

fn time(text: &str) -> Result<Timestamp, &'static str> {
    parse_time(text).ok_or("expected ISO 8601, such as 2026-01-31 or 2026-01-31T09:30:00+01:00")
}

#[tokio::main(flavor = "current_thread")]
pub(crate) async fn run(options: Options) -> anyhow::Result<()> {
    let store = options.storage.open_for_reading()?;
    ignore_closed_pipe(export(&store, &options).await)
}

async fn export(store: &impl Store, options: &Options) -> anyhow::Result<()> {
    // It ends at the record that is newest now, or a busy server would keep it going.
    let newest = store.query(&Query::new().newest_first().limit(1)).await?;
    let end = newest.records().first().and_then(Record::id).unwrap_or(0) + 1;
    let query = options.filters.to_query().before(end);
    if options.format == Format::Csv {
        io::stdout().write_all(CSV_HEADER)?;
    }
    let (mut cursor, mut left) = (Some(options.after), options.limit.unwrap_or(usize::MAX));
    while let Some(position) = cursor.filter(|_| left > 0) {
        let query = query.clone().resume(position).limit(left.min(PAGE));
        let page = store.query(&query).await?;
        io::stdout().write_all(&match options.format {
            Format::Jsonl => to_json_lines(page.records())?,
            Format::Csv => to_csv(page.records())?,
        })?;
        (cursor, left) = (page.cursor(), left - page.records().len());
    }
    Ok(io::stdout().flush()?)
}

fn to_json_lines(records: &[Record]) -> anyhow::Result<Vec<u8>> {
    let mut lines = Vec::new();
    for record in records {
        // On one line, control characters can only be in strings, where escaping changes nothing.
        writeln!(lines, "{}", printable(&serde_json::to_string(record)?))?;
    }
    Ok(lines)
}

fn to_csv(records: &[Record]) -> anyhow::Result<Vec<u8>> {
    let is_terminal = io::stdout().is_terminal();
    let mut rows = csv::Writer::from_writer(Vec::new());
    for record in records {
        let cell = |text| match is_terminal {
            true => inert_cell(printable(text)),
            false => inert_cell(Cow::from(text)),
        };
        rows.serialize((
            record.id(),
            cell(record.source()),
            cell(record.kind()),
            cell(record.name()),
            record.time(),
            record.received(),
            cell(record.data().get()),
        ))?;
    }
    Ok(rows.into_inner()?)
}
