//! Cost per operation at two sizes, in this process, where sockets would be too many.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, ensure};
use http_body_util::BodyExt;
use hyper::Request;
use hyper::service::Service;
use wigwag::{Body, Endpoint, Router};
use wigwag_hub::Hub;
use wigwag_ingest::{Record, Sink, Timestamp};
use wigwag_store::{Query, Sqlite, Store};

use super::Measured;
use crate::client::field;

async fn micros_each(count: usize, step: impl AsyncFn(usize) -> wigwag::Result<()>) -> Result<f64> {
    let start = Instant::now();
    for index in 0..count {
        step(index).await.map_err(|error| anyhow!(error))?;
    }
    Ok(start.elapsed().as_secs_f64() * 1e6 / count as f64)
}

/// Every connection is in one large group, and in a group of its own.
pub(super) async fn hub(size: usize) -> Result<Measured> {
    let hub = Hub::builder().build();
    // Polling connections between two polls need no socket.
    let router =
        Router::new().connection("/", Endpoint::new(hub.clone()).grace_period(Duration::MAX));
    let call = async |request: hyper::http::request::Builder, body: &'static str| {
        let response = router.call(request.body(Body::from(body))?).await?;
        ensure!(
            response.status() == 200,
            "the answer is {}",
            response.status()
        );
        anyhow::Ok(response.into_body().collect().await?.to_bytes())
    };
    let (start, mut ids) = (Instant::now(), Vec::new());
    for _ in 0..size {
        let id = field(
            &call(Request::post("/negotiate"), "").await?,
            "connectionId",
        )?;
        let url = format!("/?id={id}");
        call(Request::get(&url), "").await?;
        call(
            Request::post(&url),
            "{\"protocol\":\"json\",\"version\":1}\x1e",
        )
        .await?;
        call(Request::get(&url), "").await?;
        ids.push(id);
    }
    let connect = start.elapsed().as_secs_f64() * 1e6 / size as f64;

    let clients = hub.clients();
    let client = |index: usize| clients.client(&ids[index]);
    let join = micros_each(size, async |index| client(index).join("large").await).await?;
    let found = micros_each(size, async |index| client(index).join(&ids[index]).await).await?;
    let members = clients.group("large").count().await;
    ensure!(
        members.is_ok_and(|members| members == size),
        "the group is incomplete"
    );
    let to_small = micros_each(size, async |index| {
        clients.group(&ids[index]).send("M", ()).await
    })
    .await?;
    let to_large = micros_each(2, async |_| clients.group("large").send("M", ()).await).await?;
    let leave = micros_each(size, async |index| client(index).leave("large").await).await?;
    Ok(vec![
        ("µs to connect", connect),
        ("µs to join the large group", join),
        ("µs to leave it", leave),
        ("µs to start a new group", found),
        ("µs to send to a group of one", to_small),
        (
            "µs per member to queue for the large group",
            to_large / size as f64,
        ),
    ])
}

/// The queries behind the console, on a SQLite store that got ten records a second.
pub(super) async fn store(size: usize) -> Result<Measured> {
    let folder = tempfile::tempdir()?;
    let store = Sqlite::open(folder.path())?;
    let end = Timestamp::now();
    let ago =
        |records: usize| Timestamp::from_millisecond(end.as_millisecond() - records as i64 * 100);
    for first in (0..size).step_by(10_000) {
        let record = |index: usize| {
            let record = Record::new(
                format!("kind{}", index % 7),
                &format!("name{}", index % 500),
                index,
            )?;
            anyhow::Ok(
                record
                    .with_time(ago(size - index)?)
                    .with_origin("bench", end),
            )
        };
        let batch = (first..first + 10_000)
            .map(record)
            .collect::<Result<Vec<_>>>()?;
        store
            .commit(batch.into())
            .await
            .map_err(|error| anyhow!(error))?;
    }
    let page = Query::new().newest_first().limit(100);
    let mut measured = Vec::new();
    for (metric, query) in [
        ("µs for the newest page", page.clone()),
        ("µs for a page by name", page.clone().name("name7")),
        (
            "µs for a page by source and kind",
            page.clone().source("bench").kind("kind3"),
        ),
        (
            "µs for a page of an old minute",
            page.since(ago(size)?).until(ago(size - 600)?),
        ),
    ] {
        let read = async |_| match store.query(&query).await?.records().len() {
            100 => Ok(()),
            other => Err(format!("a page has {other} records").into()),
        };
        measured.push((metric, micros_each(50, read).await?));
    }
    let last_hour = Query::new().since(ago(36_000)?).until(end);
    let chart = async |_| {
        let buckets = store.histogram(&last_hour, Duration::from_secs(60)).await?;
        match buckets.len() {
            60 | 61 => Ok(()),
            other => Err(format!("an hour has {other} minutes").into()),
        }
    };
    measured.push((
        "µs for the last hour's chart",
        micros_each(20, chart).await?,
    ));
    Ok(measured)
}
