//! Every transport setting, for both ends.

use std::{
    io,
    net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, ToSocketAddrs},
    time::Duration,
};

use cogent_common::{Error, Result};
use socket2::{Domain, Socket, Type};
use tokio_stream::{Stream, StreamExt};
use tonic::transport::{ClientTlsConfig, Endpoint, Server, ServerTlsConfig, server::TcpIncoming};

use crate::silence::Watched;

/// The port that workers listen on by default.
pub const DEFAULT_PORT: u16 = 7070;

/// HTTP/2's default window would cost a round trip for each megabyte.
const WINDOW_BYTES: u32 = 16 << 20;
const FRAME_BYTES: u32 = 1 << 20;

pub(crate) const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

pub(crate) fn endpoint(address: SocketAddr, tls: Option<ClientTlsConfig>) -> Result<Endpoint> {
    let scheme = if tls.is_some() { "https" } else { "http" };
    let endpoint = Endpoint::from_shared(format!("{scheme}://{address}"))
        .map_err(unusable)?
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(endpoint, Endpoint::tls_config).map_err(unusable)
}

/// A server for the connections that [`incoming`] gives.
pub fn server(tls: Option<ServerTlsConfig>, patience: Duration) -> Result<Server> {
    // Pings only draw a sign of life from clients that send no beats, such as health checks.
    let server = Server::builder()
        .http2_keepalive_interval(Some(patience / 5))
        .http2_keepalive_timeout(Some(Duration::from_secs(u32::MAX.into())))
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES);
    tls.into_iter().try_fold(server, Server::tls_config).map_err(unusable)
}

/// The connections of a listener, each of which ends after `patience` of silence.
pub fn incoming(
    listener: TcpListener,
    patience: Duration,
) -> io::Result<impl Stream<Item = io::Result<Watched>>> {
    let sockets = TcpIncoming::from(tokio::net::TcpListener::from_std(listener)?);
    Ok(sockets.map(move |socket| Ok(Watched::new(socket?, patience))))
}

/// The addresses that `HOST:PORT` stands for.
pub fn resolve(name: &str) -> Result<Vec<SocketAddr>> {
    let unknown = |cause| Error::Usage(format!("cannot listen on {name:?} (HOST:PORT): {cause}"));
    Ok(name.to_socket_addrs().map_err(unknown)?.collect())
}

/// A listener that does not block, and its address. `[::]` is every address of both families, or
/// of IPv4 where the host has no IPv6.
pub fn listen(name: &str) -> Result<(TcpListener, SocketAddr)> {
    let addresses = resolve(name)?;
    let on_all = |address: SocketAddr| {
        let socket = Socket::new(Domain::IPV6, Type::STREAM, None)?;
        socket.set_only_v6(false)?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(1024).map(|()| TcpListener::from(socket))
    };
    let bind = || {
        let listener = match addresses[..] {
            [all] if all.ip() == Ipv6Addr::UNSPECIFIED => match on_all(all) {
                Err(cause) if cause.kind() != io::ErrorKind::AddrInUse => {
                    TcpListener::bind((Ipv4Addr::UNSPECIFIED, all.port()))?
                }
                bound => bound?,
            },
            _ => TcpListener::bind(&addresses[..])?,
        };
        listener.set_nonblocking(true)?;
        listener.local_addr().map(|address| (listener, address))
    };
    bind().map_err(|cause| Error::Cluster(format!("cannot listen on {name}: {cause}")))
}

fn unusable(cause: tonic::transport::Error) -> Error {
    Error::Usage(format!("unusable address, certificate or key: {}", root_cause(&cause)))
}

/// The innermost message of an error, since tonic's outer ones only say "transport error".
pub fn root_cause(mut error: &(dyn std::error::Error + 'static)) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    match error.downcast_ref::<tonic::Status>() {
        Some(status) => status.message().into(),
        None => error.to_string(),
    }
}
