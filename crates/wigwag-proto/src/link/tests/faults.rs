use super::*;

fn fault_after(link: &mut Link, bytes: &[u8]) -> String {
    input(link, bytes);
    assert!(!link.can_resume());
    link.poll_fault().unwrap().to_string()
}

#[test]
fn bad_frames_name_their_cause() {
    let bad_header = "a frame header is not two base64 integers";
    for (bytes, reason) in [
        (&b"this is not an ack frame"[..], bad_header),
        (b"AAAAAAAAAAAAAAAAAAAAAAAA", bad_header),
        (b"//////////8=AAAAAAAAAAA=", bad_header),
        (&frame(0, 1), "ack 1 is past the 0 sent"),
        (
            &frame(101, 0)[..HEADER_LEN],
            "a message is over the limit of 100 bytes",
        ),
    ] {
        assert_eq!(fault_after(&mut framed(), bytes), reason);
    }
}

#[test]
fn messages_before_a_fault_are_kept_and_later_ones_are_not() {
    let mut link = framed();
    input(&mut link, &[frame(1, 0), frame(1, 9)].concat());
    input(&mut link, &frame(2, 0));
    assert_eq!(inbox(&mut link), ["x".into()]);
}

#[test]
fn a_resume_must_name_a_frame_that_is_still_kept() {
    for (first_frame, reason) in [
        (frame(0, 0), "cannot replay from position 0"),
        (frame(0, 30), "cannot replay from position 30"),
        (frame(0, 51), "ack 51 is past the 50 sent"),
        (
            frame(1, 25),
            "a resumed connection must start with an empty frame",
        ),
    ] {
        let mut link = framed();
        send(&mut link, 1);
        send(&mut link, 1);
        output(&mut link);
        input(&mut link, &frame(0, 25));
        link.resume(Side::Server);
        assert_eq!(fault_after(&mut link, &first_frame), reason);
    }
}

#[test]
fn numbered_links_refuse_gaps_and_endless_messages() {
    let gap = fault_after(&mut numbered(), b"one\nnext 3\n");
    assert_eq!(gap, "the peer resumed at 2, but only 1 arrived");
    let endless = fault_after(&mut numbered(), &[b'x'; 101]);
    assert_eq!(endless, "a message is over the limit of 100 bytes");
}
