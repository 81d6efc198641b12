//! The worked examples of the transport spec, byte for byte.

use super::*;

/// Checks that `from` writes exactly `[len, ack]`, and returns the bytes.
#[track_caller]
fn expect(from: &mut Link, len: usize, ack: u64) -> Vec<u8> {
    let bytes = from.poll_transmit(|next| next.to_vec()).unwrap();
    assert_eq!(bytes, frame(len, ack));
    bytes
}

#[track_caller]
fn exchange(from: &mut Link, to: &mut Link, len: usize, ack: u64) {
    send(from, len);
    input(to, &expect(from, len, ack));
}

#[test]
fn the_26_byte_message() {
    let wire = [
        0x41, 0x67, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x3d, 0x48, 0x51, 0x41,
        0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x41, 0x3d, 0x48, 0x69,
    ];
    let (mut client, mut server) = (framed(), framed());
    exchange(&mut client, &mut server, 5, 0);
    server.push("Hi".into(), Lane::Direct);
    assert_eq!(output(&mut server), wire);
    input(&mut client, &wire);
    assert_eq!(inbox(&mut client), ["Hi".into()]);
    assert_eq!(client.peer_ack(), 29);
}

#[test]
fn ack_ids_add_up() {
    let (client, server) = (&mut framed(), &mut framed());
    exchange(client, server, 5, 0);
    exchange(server, client, 10, 29);
    exchange(server, client, 13, 29);
    exchange(client, server, 22, 71);
    exchange(server, client, 1, 75);
}

/// Returns the client, the server and the 11-byte frame that was in flight.
fn until_the_disconnect() -> (Link, Link, Vec<u8>) {
    let (mut client, mut server) = (framed(), framed());
    exchange(&mut client, &mut server, 10, 0);
    exchange(&mut server, &mut client, 1, 34);
    send(&mut client, 11);
    let in_flight = expect(&mut client, 11, 25);
    (client, server, in_flight)
}

fn reconnect(client: &mut Link, server: &mut Link, server_ack: u64) {
    client.resume(Side::Client);
    server.resume(Side::Server);
    assert!(server.poll_transmit(|_| ()).is_none(), "the server waits");
    input(server, &expect(client, 0, 25));
    assert!(client.poll_transmit(|_| ()).is_none(), "the client waits");
    input(client, &expect(server, 0, server_ack));
}

fn lengths(link: &mut Link) -> Vec<usize> {
    inbox(link).iter().map(Message::len).collect()
}

#[test]
fn a_frame_that_was_lost_is_sent_again() {
    for arrived in [0, 1, 24, 34] {
        let (mut client, mut server, in_flight) = until_the_disconnect();
        input(&mut server, &in_flight[..arrived]);
        reconnect(&mut client, &mut server, 34);
        input(&mut server, &expect(&mut client, 11, 25));
        assert_eq!(lengths(&mut server), [10, 11]);
    }
}

#[test]
fn a_frame_that_arrived_is_not_sent_again() {
    let (mut client, mut server, in_flight) = until_the_disconnect();
    input(&mut server, &in_flight);
    reconnect(&mut client, &mut server, 69);
    assert!(client.poll_transmit(|_| ()).is_none());
    assert!(client.is_delivered());
    assert_eq!(lengths(&mut server), [10, 11]);
}

#[test]
fn a_replayed_frame_keeps_its_old_ack_id() {
    let (mut client, mut server) = (framed(), framed());
    send(&mut client, 3);
    expect(&mut client, 3, 0);
    exchange(&mut server, &mut client, 1, 0);
    reconnect(&mut client, &mut server, 0);
    input(&mut server, &expect(&mut client, 3, 0));
    assert_eq!(lengths(&mut server), [3]);
    assert_eq!((server.peer_ack(), server.poll_fault()), (25, None));
}
