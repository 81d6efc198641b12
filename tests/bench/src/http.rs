use std::net::SocketAddr;

use anyhow::{Result, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::Request;
use hyper::body::Incoming;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper::http::request::Builder;
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;

pub(crate) async fn dial(address: SocketAddr) -> Result<TcpStream> {
    let socket = TcpStream::connect(address).await?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

/// One keep-alive HTTP/1.1 socket.
pub(crate) struct Http(SendRequest<Full<Bytes>>);

impl Http {
    pub(crate) async fn connect(address: SocketAddr) -> Result<Self> {
        let (sender, connection) = handshake(TokioIo::new(dial(address).await?)).await?;
        tokio::spawn(connection);
        Ok(Self(sender))
    }

    pub(crate) async fn send(&mut self, request: Builder, body: Bytes) -> Result<Incoming> {
        let request = request
            .header("host", "localhost")
            .header("content-length", body.len());
        self.0.ready().await?;
        let response = self.0.send_request(request.body(body.into())?).await?;
        ensure!(
            response.status() == 200,
            "the answer is {}",
            response.status()
        );
        Ok(response.into_body())
    }

    pub(crate) async fn fetch(&mut self, request: Builder, body: Bytes) -> Result<Bytes> {
        Ok(self.send(request, body).await?.collect().await?.to_bytes())
    }

    pub(crate) async fn get(&mut self, target: &str) -> Result<Bytes> {
        self.fetch(Request::get(target), Bytes::new()).await
    }

    pub(crate) async fn post(&mut self, target: &str, body: impl Into<Bytes>) -> Result<Bytes> {
        self.fetch(Request::post(target), body.into()).await
    }
}
