//! The limits on what one client can make the server hold.

use bytes::Bytes;
use http_body_util::Channel;
use wigwag::{Body, Router};
use wigwag_ingest::{Items, Pipeline, PipelineBuilder, Record, Upload};

use super::rig::{gzip, lines_client};
use crate::support::{InMemory, echo, next_data, soon};

fn discarding() -> PipelineBuilder {
    Pipeline::builder(|_| async { Ok(()) })
}

#[tokio::test]
async fn size_and_item_limits_are_named() {
    let http = lines_client(&discarding().max_upload_size(10_000).max_items(200).build());
    let (mut chunks, chunked) = Channel::<Bytes>::new(2);
    for _ in 0..2 {
        chunks.send_data(vec![b'x'; 6000].into()).await.unwrap();
    }
    let bodies: [(Body, _); 5] = [
        (
            vec![b'x'; 10_001].into(),
            "The body is over the limit of 10000 bytes",
        ),
        (
            Body::new(chunked),
            "The body is over the limit of 10000 bytes",
        ),
        (
            gzip(vec![b'x'; 1_000_000]).into(),
            "The body inflates past the limit of 10000 bytes",
        ),
        (
            "x\n".repeat(200).into(),
            "The upload decodes to more than 40000 bytes",
        ),
        (
            vec![1; 10_000].into(),
            "The upload decodes to more than 40000 bytes",
        ),
    ];
    for (body, cause) in bodies {
        assert_eq!(
            http.post("/", body).await.summary().await,
            format!("413 {cause}")
        );
    }
    assert_eq!(http.post("/", vec![b'x'; 10_000]).await.status, 200);

    let http = lines_client(&discarding().max_items(2).build());
    let reply = http.post("/", "a\nb\nc").await;
    assert_eq!(
        reply.summary().await,
        "413 The upload has more than 2 items"
    );
}

#[tokio::test(start_paused = true)]
async fn stalled_uploads_hold_their_memory_only_until_the_timeout() {
    let http = lines_client(&discarding().upload_buffer(100_000).build());
    let (mut chunks, body) = Channel::<Bytes>::new(1);
    chunks.send_data(vec![b'x'; 80_000].into()).await.unwrap();
    let mut stalled = Box::pin(http.post("/", Body::new(body)));
    assert!(futures::poll!(&mut stalled).is_pending());

    assert_eq!(http.post("/", "small").await.status, 200);
    assert_eq!(http.post("/", vec![b'x'; 50_000]).await.status, 503);
    assert_eq!(
        stalled.await.summary().await,
        "408 The body did not arrive within 120s"
    );
    assert_eq!(http.post("/", vec![b'x'; 50_000]).await.status, 200);
}

#[tokio::test]
async fn a_long_reply_counts_until_it_has_been_taken() {
    let pipeline = discarding().upload_buffer(100_000).build();
    let http = super::rig::client(wigwag_appinsights::AppInsights::new(pipeline));
    let unread = http.post("/v2/track", gzip("1\n".repeat(5000))).await;
    assert_eq!(http.post("/v2/track", "").await.status, 503);
    let errors = &unread.json().await["errors"];
    assert_eq!(errors[999]["message"], "An item must be an object, not 1");
    assert_eq!(errors[4999]["message"], "400 Bad Request");
    assert_eq!(http.post("/v2/track", "").await.status, 200);
}

/// The test's runtime has one thread, which a decoder running on it would take for good.
#[tokio::test]
async fn a_slow_decoder_does_not_stall_connections() {
    let (begin, mut begun) = tokio::sync::mpsc::channel(1);
    let slow = discarding()
        .build()
        .intake("test", move |_: &Upload, items: &mut Items| {
            let (end, ended) = tokio::sync::oneshot::channel::<()>();
            begin.blocking_send(end)?;
            ended.blocking_recv()?;
            Ok(items.push(Record::new("slow", "", ())?)?)
        });
    let http = InMemory::for_router(Router::new().post("/", slow).connection("/e", echo));
    let upload = tokio::spawn(http.request("POST", "/", Body::default()));
    let end = soon(begun.recv()).await.unwrap();

    let mut socket = http.websocket("/e").await.unwrap();
    futures::SinkExt::send(&mut socket, "alive".into())
        .await
        .unwrap();
    assert_eq!(next_data(&mut socket).await, "alive");
    end.send(()).unwrap();
    let reply = upload.await.unwrap().json().await;
    assert_eq!(
        reply,
        serde_json::json!({"received": 1, "accepted": 1, "errors": []})
    );
}
