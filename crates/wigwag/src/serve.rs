use std::fmt;
use std::io;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::BoxFuture;
use hyper::body::Incoming;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::Router;
use crate::endpoint::bounded;

const MAX_HEAD: usize = 64 * 1024;
const PROBE_AFTER: Duration = Duration::from_secs(30);
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);
/// The least time that last responses get, even when handlers have used up the shutdown timeout.
const LAST_FLUSH: Duration = Duration::from_secs(1);

trait Stream: AsyncRead + AsyncWrite + Send + Unpin + 'static {}

impl<S: AsyncRead + AsyncWrite + Send + Unpin + 'static> Stream for S {}

type Opening = BoxFuture<'static, io::Result<Box<dyn Stream>>>;
type Handshake = Box<dyn Fn(TcpStream) -> Opening + Send + Sync>;

/// Serves a router over HTTP/1.1 and HTTP/2 when awaited.
///
/// ```no_run
/// # async fn run(router: wigwag::Router, stop: tokio::sync::oneshot::Receiver<()>) -> std::io::Result<()> {
/// let listener = tokio::net::TcpListener::bind("127.0.0.1:8080").await?;
/// wigwag::serve(listener, router).with_graceful_shutdown(stop).await
/// # }
/// ```
pub fn serve(listener: TcpListener, router: Router) -> Serve {
    Serve {
        listener,
        router,
        signal: Box::pin(std::future::pending()),
        handshake: None,
        header_timeout: Duration::from_secs(30),
        shutdown_timeout: Duration::from_secs(10),
    }
}

/// A server that runs when awaited. See [`serve`].
#[must_use = "a server does nothing until it is awaited"]
pub struct Serve {
    listener: TcpListener,
    router: Router,
    signal: BoxFuture<'static, ()>,
    handshake: Option<Handshake>,
    header_timeout: Duration,
    shutdown_timeout: Duration,
}

impl Serve {
    /// When `signal` completes, runs [`Router::shutdown`], lets requests finish, and returns.
    pub fn with_graceful_shutdown(mut self, signal: impl Future + Send + 'static) -> Self {
        self.signal = Box::pin(async move { drop(signal.await) });
        self
    }

    /// Speaks HTTP over the stream that `open` makes of each socket. For TLS, pass
    /// `move |socket| acceptor.accept(socket)`, with `h2` and `http/1.1` in the acceptor's ALPN list.
    ///
    /// The future runs on the socket's own task. If it fails, or takes longer than the
    /// [header timeout](Self::header_timeout), the socket is closed.
    pub fn handshake<F, Fut, S>(mut self, open: F) -> Self
    where
        F: Fn(TcpStream) -> Fut + Send + Sync + 'static,
        Fut: Future<Output = io::Result<S>> + Send + 'static,
        S: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        self.handshake = Some(Box::new(move |socket| {
            let opening = open(socket);
            Box::pin(async move { Ok(Box::new(opening.await?) as Box<dyn Stream>) })
        }));
        self
    }

    /// How long a client may take over a request's headers, or sit idle between HTTP/1.1 requests.
    /// The default is 30 seconds.
    pub fn header_timeout(mut self, timeout: Duration) -> Self {
        self.header_timeout = bounded(timeout);
        self
    }

    /// How long handlers and requests get to finish at shutdown. The default is 10 seconds.
    pub fn shutdown_timeout(mut self, timeout: Duration) -> Self {
        self.shutdown_timeout = bounded(timeout);
        self
    }

    async fn run(self) -> io::Result<()> {
        let sockets = Sockets::new(self.header_timeout);
        let _abort_when_dropped = sockets.abort.clone().drop_guard();
        let drain = async {
            self.signal.await;
            let started = tokio::time::Instant::now();
            self.router.shutdown(self.shutdown_timeout).await;
            self.shutdown_timeout.saturating_sub(started.elapsed())
        };
        let accept = async {
            loop {
                match self.listener.accept().await {
                    Ok((stream, peer)) => {
                        sockets.spawn(stream, self.handshake.as_ref(), self.router.with_peer(peer));
                    }
                    Err(error) => pause_after(error).await,
                }
            }
        };
        let time_left = tokio::select! {
            time_left = drain => time_left,
            never = accept => never,
        };
        drop(self.listener);
        sockets.finish.cancel();
        sockets.tasks.close();
        if (timeout(time_left.max(LAST_FLUSH), sockets.tasks.wait()).await).is_err() {
            sockets.abort.cancel();
            sockets.tasks.wait().await;
        }
        Ok(())
    }
}

impl IntoFuture for Serve {
    type Output = io::Result<()>;
    type IntoFuture = BoxFuture<'static, io::Result<()>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.run())
    }
}

impl fmt::Debug for Serve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Serve")
            .field("listener", &self.listener)
            .finish_non_exhaustive()
    }
}

/// The tasks that speak HTTP. One ends when its socket closes or becomes a WebSocket.
#[derive(Clone)]
struct Sockets {
    http: auto::Builder<TokioExecutor>,
    header_timeout: Duration,
    tasks: TaskTracker,
    finish: CancellationToken,
    abort: CancellationToken,
}

impl Sockets {
    fn new(header_timeout: Duration) -> Self {
        let mut http = auto::Builder::new(TokioExecutor::new());
        http.http1()
            .timer(TokioTimer::new())
            .header_read_timeout(header_timeout)
            .max_buf_size(MAX_HEAD);
        http.http2()
            .timer(TokioTimer::new())
            .keep_alive_interval(PROBE_AFTER)
            .max_header_list_size(MAX_HEAD as u32)
            .enable_connect_protocol();
        Self {
            http,
            header_timeout,
            tasks: TaskTracker::new(),
            finish: CancellationToken::new(),
            abort: CancellationToken::new(),
        }
    }

    fn spawn(&self, stream: TcpStream, handshake: Option<&Handshake>, router: Router) {
        if let Err(error) = tune(&stream) {
            tracing::debug!(%error, "cannot set socket options");
        }
        // Boxed, so that the memory goes at an upgrade even if a stale waker keeps the task's cell.
        let serve: BoxFuture<'static, ()> = match handshake {
            Some(open) => Box::pin(self.clone().serve_once_open(open(stream), router)),
            None => Box::pin(self.clone().serve(stream, router)),
        };
        self.tasks.spawn(serve);
    }

    async fn serve_once_open(self, opening: Opening, router: Router) {
        let opening = timeout(self.header_timeout, opening);
        match self.finish.run_until_cancelled(opening).await {
            Some(Ok(Ok(stream))) => self.serve(stream, router).await,
            Some(Ok(Err(error))) => tracing::debug!(%error, "a handshake failed"),
            Some(Err(_)) => tracing::debug!("a handshake timed out"),
            None => {}
        }
    }

    async fn serve(self, stream: impl Stream, router: Router) {
        let has_spoken = Arc::new(AtomicBool::new(false));
        let service = service_fn({
            let has_spoken = has_spoken.clone();
            move |request: http::Request<Incoming>| {
                has_spoken.store(true, Ordering::Relaxed);
                router.call(request)
            }
        });
        let io = TokioIo::new(stream);
        let mut connection = pin!(self.http.serve_connection_with_upgrades(io, service));
        // hyper's own timeout starts only once it knows the HTTP version.
        let stays_silent = async {
            sleep(self.header_timeout).await;
            if has_spoken.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        let (mut stays_silent, mut is_finishing) = (pin!(stays_silent), false);
        let outcome = loop {
            tokio::select! {
                outcome = &mut connection => break outcome,
                () = &mut stays_silent => return,
                () = self.abort.cancelled() => return,
                () = self.finish.cancelled(), if !is_finishing => {
                    connection.as_mut().graceful_shutdown();
                    is_finishing = true;
                }
            }
        };
        if let Err(error) = outcome {
            tracing::trace!(%error, "an HTTP connection failed");
        }
    }
}

fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let socket = SockRef::from(stream);
    socket.set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER))?;
    // Otherwise Linux retransmits to a vanished SSE client for a quarter of an hour.
    #[cfg(any(target_os = "linux", target_os = "android"))]
    socket.set_tcp_user_timeout(Some(Duration::from_secs(120)))?;
    Ok(())
}

/// Running out of file descriptors passes, so no accept error stops the server.
async fn pause_after(error: io::Error) {
    use io::ErrorKind::{ConnectionAborted, ConnectionReset};
    if !matches!(error.kind(), ConnectionAborted | ConnectionReset) {
        tracing::error!(%error, "cannot accept a connection");
        sleep(ACCEPT_PAUSE).await;
    }
}
