//! Payloads of any size, as a head and a run of chunks below gRPC's 4 MiB limit on a message.

use bytes::Bytes;
use cogent_kernels::memory::reserved;
use tokio::sync::mpsc::Sender;
use tonic::{Status, Streaming};

use crate::v1::{Command, CommandFrame, Outcome, OutcomeFrame, command_frame, outcome_frame};

/// Small enough to stay in cache between its copies.
const CHUNK_BYTES: usize = 256 << 10;

/// The largest payload: one shard, one state, one request or one worker's subtotals.
pub const MAX_PAYLOAD_BYTES: u64 = 16 << 30;

/// Frames that may wait between a sender and the connection.
pub const QUEUED_FRAMES: usize = 8;

/// A frame in either direction.
pub trait Frame: Sized {
    /// What precedes a payload.
    type Head;

    /// The frame that announces a payload of this length.
    fn head(head: Self::Head, payload_bytes: u64) -> Self;
    /// The frame for one piece of a payload.
    fn chunk(bytes: Bytes) -> Self;
    /// The head and the length of its payload, if this frame is a head.
    fn into_head(self) -> Option<(Self::Head, u64)>;
    /// The piece of a payload, if this frame is one.
    fn into_chunk(self) -> Option<Bytes>;
}

macro_rules! frame {
    ($frame:ident, $body:ident, $head:ident) => {
        impl Frame for $frame {
            type Head = $head;

            fn head(head: $head, payload_bytes: u64) -> Self {
                Self { body: Some($body::Body::$head($head { payload_bytes, ..head })) }
            }

            fn chunk(bytes: Bytes) -> Self {
                Self { body: Some($body::Body::Chunk(bytes)) }
            }

            fn into_head(self) -> Option<($head, u64)> {
                let $body::Body::$head(head) = self.body? else { return None };
                let length = head.payload_bytes;
                Some((head, length))
            }

            fn into_chunk(self) -> Option<Bytes> {
                let $body::Body::Chunk(bytes) = self.body? else { return None };
                Some(bytes)
            }
        }
    };
}

frame!(CommandFrame, command_frame, Command);
frame!(OutcomeFrame, outcome_frame, Outcome);

/// The frames of a head and its payload.
pub fn frames<F: Frame>(head: F::Head, mut payload: Bytes) -> impl Iterator<Item = F> {
    let head = F::head(head, payload.len() as u64);
    let next = move || Some(payload.split_to(payload.len().min(CHUNK_BYTES)));
    let chunks = std::iter::from_fn(next).take_while(|chunk| !chunk.is_empty());
    std::iter::once(head).chain(chunks.map(F::chunk))
}

/// Sends a head and its payload.
pub async fn send<F: Frame>(to: &Sender<F>, head: F::Head, payload: Bytes) -> Result<(), Status> {
    for frame in frames(head, payload) {
        to.send(frame).await.map_err(|_| Status::unavailable("the connection closed"))?;
    }
    Ok(())
}

/// Receives the next head and the length of its payload, or `None` at the end of the stream.
pub async fn receive_head<F: Frame>(
    from: &mut Streaming<F>,
) -> Result<Option<(F::Head, u64)>, Status> {
    let Some(frame) = from.message().await? else { return Ok(None) };
    match frame.into_head() {
        Some((_, length)) if length > MAX_PAYLOAD_BYTES => Err(Status::invalid_argument(format!(
            "a payload of {length} bytes is past the limit of {MAX_PAYLOAD_BYTES}: use more --shards"
        ))),
        None => Err(Status::invalid_argument("a chunk came where a head was expected")),
        head => Ok(head),
    }
}

/// Receives a payload of `length` bytes, and hands each piece to `take`.
pub async fn receive_chunks<F: Frame>(
    from: &mut Streaming<F>,
    mut length: u64,
    mut take: impl FnMut(&[u8]),
) -> Result<(), Status> {
    while length > 0 {
        let frame =
            from.message().await?.ok_or_else(|| Status::unavailable("the connection closed"))?;
        let chunk = frame.into_chunk().filter(|chunk| (1..=length).contains(&(chunk.len() as u64)));
        let chunk = chunk
            .ok_or_else(|| Status::invalid_argument("a payload differs from its stated length"))?;
        length -= chunk.len() as u64;
        take(&chunk);
    }
    Ok(())
}

/// Receives a whole payload of `length` bytes.
pub async fn receive_payload<F: Frame>(
    from: &mut Streaming<F>,
    length: u64,
) -> Result<Bytes, Status> {
    // Past this much, memory follows the bytes that arrive rather than the bytes announced.
    const TRUSTED_BYTES: u64 = 256 << 20;
    let mut payload = reserved(length.min(TRUSTED_BYTES) as usize);
    receive_chunks(from, length, |chunk| payload.extend_from_slice(chunk)).await?;
    Ok(payload.into())
}
