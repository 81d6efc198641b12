use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use sha2::{Digest, Sha512};
use wigwag::Result;
use wigwag::http::HeaderValue;
use wigwag::http::header::CONTENT_TYPE;
use wigwag_ingest::{Decoder, Items, Outcome, Record, Reply, Upload};

use crate::bundle::{self, Bundle};
use crate::catalogue::Catalogue;
use crate::dedup::{self, Keys};
use crate::records::Recorder;

#[derive(Clone)]
pub(crate) struct Bundles {
    pub(crate) catalogue: Catalogue,
    pub(crate) corrects_clocks: bool,
}

/// An upload whose hash is right.
struct Verified<'a> {
    version: u8,
    hash: String,
    body: &'a [u8],
}

impl Bundles {
    fn push_events(&self, sent: &Verified<'_>, upload: &Upload, items: &mut Items) -> Result<()> {
        let variant = bundle::read(sent.version, sent.body)?;
        let bundle = Bundle::new(sent.version, &variant).ok_or("its layout is unknown")?;
        let server_time = (self.corrects_clocks).then(|| upload.received());
        let recorder = Recorder::new(&bundle, &self.catalogue, server_time)?;
        let mut keys = Keys::new(&bundle, &sent.hash);
        for event in &bundle.events {
            items.push(recorder.record(event)?.with_dedup_key(keys.next(event)))?;
        }
        Ok(())
    }
}

impl Decoder for Bundles {
    fn decode(&self, upload: &Upload, items: &mut Items) -> Result<()> {
        let sent = verify(upload)?;
        let Err(error) = self.push_events(&sent, upload, items) else {
            return Ok(());
        };
        // The daemon sends a refused bundle again for ever, and nothing that is queued behind it.
        items.clear();
        let data = json!({
            "version": sent.version,
            "sha512": sent.hash,
            "error": error.to_string(),
            "body_base64": BASE64_STANDARD.encode(sent.body),
        });
        let record = Record::new("invalid", "InvalidBundle", data)?;
        Ok(items.push(record.with_dedup_key(dedup::of_invalid(sent.version, &sent.hash)))?)
    }

    fn reply(&self, outcome: &Outcome) -> Reply {
        let text = outcome.refusal().map_or("OK".into(), ToString::to_string);
        let mut reply = Reply::new(text);
        *reply.status_mut() = outcome.status();
        let plain = HeaderValue::from_static("text/plain; charset=utf-8");
        reply.headers_mut().insert(CONTENT_TYPE, plain);
        reply
    }
}

fn verify(upload: &Upload) -> Result<Verified<'_>> {
    let mut segments = upload.path_segments().rev();
    let (Some(claimed), Some(Ok(version @ 0..=3))) =
        (segments.next(), segments.next().map(str::parse))
    else {
        return Err("The target must be /VERSION/SHA512, with a version from 0 to 3".into());
    };
    let body = match upload.header("x-endless-content-encoding") {
        None => upload.body()?,
        encoding => upload.body_encoded_as(encoding)?,
    };
    if body.is_empty() {
        return Err("The body is empty".into());
    }
    let hash = hex::encode(Sha512::digest(body));
    if !hash.eq_ignore_ascii_case(claimed) {
        let text = format!("The hash in the path is not the uncompressed body's SHA-512, {hash}");
        return Err(text.into());
    }
    Ok(Verified {
        version,
        hash,
        body,
    })
}
