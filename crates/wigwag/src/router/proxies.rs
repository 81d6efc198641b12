//! The client's address behind proxies.

use std::net::{IpAddr, SocketAddr};

use http::HeaderMap;

pub(super) struct Proxies(pub(super) Box<dyn Fn(IpAddr) -> bool + Send + Sync>);

impl Proxies {
    /// Each proxy appends whom it heard from, so an entry is only as good as the one after it.
    pub(super) fn client(&self, peer: SocketAddr, headers: &HeaderMap) -> SocketAddr {
        let lines = headers.get_all("x-forwarded-for").iter();
        let entries = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b','));
        let mut hops = entries.rev().map(parse);
        let mut client = peer;
        while (self.0)(client.ip().to_canonical())
            && let Some(Some(earlier)) = hops.next()
        {
            client = earlier;
        }
        client
    }
}

fn parse(entry: &[u8]) -> Option<SocketAddr> {
    let text = str::from_utf8(entry.trim_ascii()).ok()?;
    let without_port = text.parse().map(|ip| SocketAddr::new(ip, 0));
    without_port.or_else(|_| text.parse()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn believes_only_what_proxies_wrote() {
        let proxies = Proxies(Box::new(|ip| ip.is_loopback()));
        for (peer, lines, expected) in [
            ("192.0.2.1:5", &["192.0.2.2"][..], "192.0.2.1:5"),
            ("127.0.0.1:5", &[], "127.0.0.1:5"),
            ("127.0.0.1:5", &["192.0.2.9, 192.0.2.2"], "192.0.2.2:0"),
            (
                "127.0.0.1:5",
                &["192.0.2.9", "192.0.2.2:7, ::1"],
                "192.0.2.2:7",
            ),
            ("127.0.0.1:5", &["é, 2001:db8::1"], "[2001:db8::1]:0"),
            ("127.0.0.1:5", &["192.0.2.9, unknown"], "127.0.0.1:5"),
            ("[::ffff:127.0.0.1]:5", &["192.0.2.2"], "192.0.2.2:0"),
        ] {
            let mut headers = HeaderMap::new();
            for line in lines {
                let value = http::HeaderValue::from_bytes(line.as_bytes());
                headers.append("x-forwarded-for", value.unwrap());
            }
            let client = proxies.client(peer.parse().unwrap(), &headers);
            assert_eq!(client.to_string(), expected, "{lines:?}");
        }
    }
}
