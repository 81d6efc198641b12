//! Durable ingest, against SQLite inserting the same rows by itself.

use std::cell::Cell;
use std::io::Write;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use flate2::write::GzEncoder;
use futures::future::try_join_all;
use hyper::Request;
use rusqlite::types::Value;
use rusqlite::{Connection, params_from_iter};
use wigwag_ingest::Timestamp;

use super::Measured;
use crate::http::Http;
use crate::server::{Kind, Server};

const SENDERS: usize = 16;
const BATCH: usize = 100;
const BATCHES: usize = 2000;
const CAPTURE: &str = include_str!("../../../fixtures/appinsights/node-classic-all-types.json");

pub(super) async fn run(is_bare: bool) -> Result<Measured> {
    let server = Server::start(Kind::Wigwag)?;
    let mut took = send_batches(&server).await?;
    let stored = Connection::open(server.data().join("wigwag.db"))?;
    let count: u32 = stored.query_row("SELECT count(*) FROM records", [], |row| row.get(0))?;
    ensure!(
        count as usize == BATCH * BATCHES,
        "{count} records are stored"
    );
    if is_bare {
        took = insert_again(&stored, &server.data().join("bare.db"))?;
    }
    Ok(vec![(
        "Records per second",
        f64::from(count) / took.as_secs_f64(),
    )])
}

/// Items that the Node SDK sent, dated now.
fn batch() -> Result<Bytes> {
    let capture: serde_json::Value = serde_json::from_str(CAPTURE)?;
    let mut body = GzEncoder::new(Vec::new(), flate2::Compression::default());
    for line in capture["body"]
        .as_str()
        .context("no body")?
        .lines()
        .cycle()
        .take(BATCH)
    {
        let mut item: serde_json::Value = serde_json::from_str(line)?;
        item["time"] = Timestamp::now().to_string().into();
        writeln!(body, "{item}")?;
    }
    Ok(body.finish()?.into())
}

async fn send_batches(server: &Server) -> Result<Duration> {
    let (body, sent, start) = (batch()?, Cell::new(0), Instant::now());
    try_join_all((0..SENDERS).map(async |_| {
        let mut http = Http::connect(server.address).await?;
        while sent.replace(sent.get() + 1) < BATCHES {
            let request = Request::post("/v2.1/track").header("content-encoding", "gzip");
            http.fetch(request, body.clone()).await?;
        }
        anyhow::Ok(())
    }))
    .await?;
    Ok(start.elapsed())
}

/// Copies the schema and times the inserts. Each commit holds a batch from every sender, which is
/// the most that the server could ever put in one.
fn insert_again(stored: &Connection, path: &Path) -> Result<Duration> {
    let mut bare = Connection::open(path)?;
    for setting in ["page_size", "auto_vacuum", "journal_mode"] {
        let value: Value = stored.pragma_query_value(None, setting, |row| row.get(0))?;
        bare.pragma_update(None, setting, value)?;
    }
    bare.execute_batch("PRAGMA synchronous = FULL; PRAGMA cache_size = -16384")?;
    let mut schema =
        stored.prepare("SELECT sql FROM sqlite_schema WHERE name NOT LIKE 'sqlite%'")?;
    for sql in schema.query_map([], |row| row.get::<_, String>(0))? {
        bare.execute_batch(&sql?)?;
    }
    let mut select = stored.prepare("SELECT * FROM records")?;
    let columns = select.column_count();
    let rows = select.query_map([], |row| (0..columns).map(|index| row.get(index)).collect())?;
    let rows: Vec<Vec<Value>> = rows.collect::<Result<_, _>>()?;

    let sql = format!(
        "INSERT INTO records VALUES ({})",
        vec!["?"; columns].join(",")
    );
    let start = Instant::now();
    for group in rows.chunks(BATCH * SENDERS) {
        let transaction = bare.transaction()?;
        let mut insert = transaction.prepare_cached(&sql)?;
        for row in group {
            insert.execute(params_from_iter(row))?;
        }
        drop(insert);
        transaction.commit()?;
    }
    Ok(start.elapsed())
}
