use super::*;

#[test]
fn a_pure_ack_follows_a_delay_and_is_never_answered() {
    let (mut sender, mut receiver) = (framed(), framed());
    send(&mut sender, 5);
    input(&mut receiver, &output(&mut sender));
    assert!(!receiver.has_transmit());

    receiver.handle_timeout(receiver.deadline().unwrap());
    let ack = output(&mut receiver);
    assert_eq!(ack, frame(0, 29));
    assert!(receiver.is_delivered());

    input(&mut sender, &ack);
    assert!(sender.is_delivered());
    assert_eq!((sender.deadline(), sender.receive_position()), (None, 0));
}

#[test]
fn a_one_way_stream_flows_without_any_timer() {
    let (mut sender, mut receiver) = (framed(), framed());
    for _ in 0..1000 {
        assert!(sender.has_room());
        send(&mut sender, 50);
        input(&mut receiver, &output(&mut sender));
        assert_eq!(inbox(&mut receiver).len(), 1);
        input(&mut sender, &output(&mut receiver));
    }
}

#[test]
fn a_stalled_reader_stops_the_sender_but_still_hears_acks() {
    let (mut sender, mut stalled) = (framed(), framed());
    let mut sent = 0;
    while sender.has_room() {
        assert!(sent < 100, "the sender is never held back");
        send(&mut sender, 36);
        sent += 1;
        input(&mut stalled, &output(&mut sender));
        let_time_pass(&mut stalled);
        input(&mut sender, &output(&mut stalled));
    }
    assert!(stalled.wants_input());

    assert_eq!(inbox(&mut stalled).len(), sent);
    input(&mut sender, &output(&mut stalled));
    assert!(sender.is_delivered());
}

#[test]
fn a_peer_that_ignores_the_window_is_no_longer_read() {
    let mut link = numbered();
    input(&mut link, &b"\n".repeat(10_000));
    assert!(!link.wants_input());
    assert!(link.inbox_cost < 2000);
    assert_eq!(inbox(&mut link).len(), 10_000);
}

#[test]
fn a_body_keeps_formats_and_unframed_messages_apart() {
    let bodies = |mut link: Link| {
        for message in ["a".into(), "b".into(), Message::binary(vec![1])] {
            link.push(message, Lane::Direct);
        }
        std::iter::from_fn(|| link.poll_body(usize::MAX, true))
            .map(|(format, body)| (format, body.len()))
            .collect::<Vec<_>>()
    };
    let (text, binary) = (Format::Text, Format::Binary);
    assert_eq!(bodies(framed()), [(text, 50), (binary, 25)]);
    let plain = Link::new(LIMITS, false);
    assert_eq!(bodies(plain), [(text, 1), (text, 1), (binary, 1)]);
}

#[test]
fn a_numbered_link_resumes_with_a_sequence_and_does_not_count_pings() {
    let mut link = numbered();
    link.push("one\n".into(), Lane::Direct);
    link.keep_alive();
    link.push("two\n".into(), Lane::Direct);
    assert_eq!(output(&mut link), b"one\nping\ntwo\n");
    input(&mut link, b"ack 1\nping\nfirst\nsec");

    link.resume(Side::Server);
    assert_eq!(output(&mut link), b"next 2\nack 1\ntwo\n");
    input(&mut link, b"early\nnext 1\nfirst\nsecond\n");
    let expected = [&b"first\n"[..], b"second\n"].map(Message::from);
    assert_eq!(inbox(&mut link), expected);
}
