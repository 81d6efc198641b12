use std::time::Duration;

use tokio::time::{Instant, sleep};
use wigwag::{CloseReason, Connection, Overflow, broadcast};

use crate::support::{InMemory, Socket, handed_over, next_data};

const BUFFER: usize = 100_000;

async fn two_subscribers(overflow: Overflow) -> ([Socket; 2], [Connection; 2]) {
    let (endpoint, mut accepted) = handed_over();
    let http = InMemory::new(endpoint.send_buffer(BUFFER).overflow(overflow));
    let first = (http.websocket("/e").await.unwrap(), accepted.next().await);
    let second = (http.websocket("/e").await.unwrap(), accepted.next().await);
    ([first.0, second.0], [first.1, second.1])
}

fn numbered(number: usize) -> String {
    format!("{number:1000}")
}

/// Publishes 2 MB, and returns how long that took beyond the pauses.
async fn publish(connections: &[Connection; 2], pause: Duration) -> Duration {
    let mut delay = Duration::ZERO;
    for number in 0..2000 {
        let start = Instant::now();
        broadcast(connections.iter().map(|c| &**c), numbered(number)).await;
        delay += start.elapsed();
        if !pause.is_zero() {
            sleep(pause).await;
        }
    }
    delay
}

async fn read_all(socket: &mut Socket, pause: Duration) {
    for number in 0..2000 {
        assert_eq!(next_data(socket).await, numbered(number));
        if !pause.is_zero() {
            sleep(pause).await;
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_stalled_client_is_closed_and_delays_nobody() {
    let ([mut healthy, _stalled], connections) = two_subscribers(Overflow::Close).await;
    let publishing = publish(&connections, Duration::from_millis(50));
    let (delay, ()) = tokio::join!(publishing, read_all(&mut healthy, Duration::ZERO));
    assert_eq!(delay, Duration::ZERO);
    let reasons = connections.map(|connection| connection.close_reason());
    assert_eq!(reasons, [None, Some(CloseReason::TooSlow)]);
}

#[tokio::test(start_paused = true)]
async fn a_flood_waits_only_once_for_a_stalled_client_under_the_drop_policy() {
    let ([mut healthy, mut stalled], connections) = two_subscribers(Overflow::Drop).await;
    let publishing = publish(&connections, Duration::ZERO);
    let (delay, ()) = tokio::join!(publishing, read_all(&mut healthy, Duration::ZERO));
    assert_eq!(delay.as_secs(), 1);

    let (sent, received) = tokio::join!(connections[1].send("direct"), async {
        let mut received = 0;
        while next_data(&mut stalled).await != "direct" {
            received += 1;
        }
        received
    });
    assert_eq!(sent, Ok(()));
    assert!((90..300).contains(&received), "{received} were kept");
}

#[tokio::test(start_paused = true)]
async fn a_fast_publisher_is_slowed_before_a_healthy_client_is_closed() {
    let ([mut fast, mut steady], connections) = two_subscribers(Overflow::Close).await;
    tokio::join!(
        publish(&connections, Duration::ZERO),
        read_all(&mut fast, Duration::ZERO),
        read_all(&mut steady, Duration::from_millis(2)),
    );
    assert_eq!(
        connections.map(|connection| connection.close_reason()),
        [None, None]
    );
}

#[tokio::test(start_paused = true)]
async fn a_large_direct_send_does_not_make_a_client_look_slow() {
    let (_sockets, [connection, _]) = two_subscribers(Overflow::Close).await;
    connection.send("x".repeat(10 * BUFFER)).await.unwrap();
    broadcast([&*connection], "news").await;
    assert_eq!(connection.close_reason(), None);
}
