//! Every transport setting, for both ends.

use std::{net::SocketAddr, time::Duration};

use cogent_common::{Error, Result};
use tokio::net::TcpListener;
use tonic::transport::{ClientTlsConfig, Endpoint, Server, ServerTlsConfig, server::TcpIncoming};

/// The port that workers listen on by default.
pub const DEFAULT_PORT: u16 = 7070;

/// HTTP/2's default window would cost a round trip for each megabyte.
const WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Splits the time in which a silent peer must be noticed into the quiet before a ping and the
/// wait for its answer. Pings are answered by tokio's threads, which never compute, so a busy
/// process is not silent.
fn ping_schedule(patience: Duration) -> (Duration, Duration) {
    (patience / 5, patience * 4 / 5)
}

/// The way to the worker at `address`, which counts as lost after `patience` of silence.
pub fn endpoint(
    address: SocketAddr,
    tls: Option<ClientTlsConfig>,
    patience: Duration,
) -> Result<Endpoint> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let (interval, timeout) = ping_schedule(patience);
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
        .map_err(unusable)?
        .tcp_nodelay(true)
        .connect_timeout(patience)
        .http2_keep_alive_interval(interval)
        .keep_alive_timeout(timeout)
        .keep_alive_while_idle(true)
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(endpoint, Endpoint::tls_config).map_err(unusable)
}

/// A server that drops a coordinator, and so frees its job, after `patience` of silence.
pub fn server(tls: Option<ServerTlsConfig>, patience: Duration) -> Result<Server> {
    let (interval, timeout) = ping_schedule(patience);
    let server = Server::builder()
        .http2_keepalive_interval(Some(interval))
        .http2_keepalive_timeout(Some(timeout))
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(server, Server::tls_config).map_err(unusable)
}

/// The connections of a listener. A server's own `tcp_nodelay` does not reach these.
pub fn incoming(listener: TcpListener) -> TcpIncoming {
    TcpIncoming::from(listener).with_nodelay(Some(true))
}

fn unusable(cause: tonic::transport::Error) -> Error {
    Error::Usage(format!("unusable address, certificate or key: {}", root_cause(&cause)))
}

/// The innermost message of an error, since tonic's outer ones only say "transport error".
pub fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}
