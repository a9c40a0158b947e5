//! What one job has ready for its other workers to pull.

use std::{
    collections::BTreeMap,
    sync::{Arc, Mutex},
};

use bytes::Bytes;
use cogent_formats::ratings::{Lot, Routed};
use cogent_kernels::memory::locked;
use cogent_proto::{
    messages::{Carry, encode},
    v1::{self, Supply, WantedSlice, wanted::Item},
};
use tokio::sync::watch;
use tonic::Status;

/// The latest of each thing, with the round that it belongs to. The coordinator begins no round
/// before every worker has ended the last, so nothing older is wanted.
#[derive(Default)]
struct Board {
    piece: (u64, Bytes),
    slices: (u64, Vec<Bytes>),
    abandoned: u64,
}

#[derive(Default)]
pub(super) struct Exchange {
    board: watch::Sender<Board>,
    pub(super) routed: Mutex<BTreeMap<u32, Routed>>,
}

impl Exchange {
    pub(super) fn offer_piece(&self, round: u64, piece: Bytes) {
        self.board.send_modify(|board| board.piece = (round, piece));
    }

    pub(super) fn offer_slices(&self, round: u64, slices: Vec<Bytes>) {
        self.board.send_modify(|board| board.slices = (round, slices));
    }

    /// Frees what earlier rounds offered.
    pub(super) fn clear(&self) {
        self.board.send_modify(|board| (board.piece.1, board.slices.1) = Default::default());
    }

    pub(super) fn abandon(&self, round: u64) {
        self.board.send_modify(|board| board.abandoned = board.abandoned.max(round));
    }

    /// Returns once this round has been abandoned.
    pub(super) async fn abandoned(&self, round: u64) {
        let _ = self.board.subscribe().wait_for(|board| board.abandoned >= round).await;
    }

    pub(super) fn take_lot(&self, supply: &Supply) -> Option<Lot> {
        locked(&self.routed).get_mut(&supply.scan)?.take(supply.shard as usize)
    }

    /// Waits for an item. The wait ends with the job, which it does not keep alive.
    pub(super) async fn give(self: Arc<Self>, item: Item) -> Result<Bytes, Status> {
        let gone = || Status::not_found("it no longer has what was asked");
        let (round, place) = match item {
            Item::Piece(round) => (round, None),
            Item::Slice(WantedSlice { round, place }) => (round, Some(place as usize)),
            Item::Parcel(supply) => {
                let lot = self.take_lot(&supply).ok_or_else(gone)?;
                let pack = || lot.into_parcel().map(|parcel| encode::<v1::Parcel>(&parcel.pack()));
                let packed = tokio::task::spawn_blocking(pack).await.map_err(|_| gone())?;
                return packed.map_err(|cause| Status::data_loss(cause.to_string()));
            }
        };
        let mut board = self.board.subscribe();
        drop(self);
        let latest = |board: &Board| if place.is_some() { board.slices.0 } else { board.piece.0 };
        let board = board.wait_for(|board| latest(board).max(board.abandoned) >= round).await;
        let board = board.ok().filter(|board| latest(board) == round).ok_or_else(gone)?;
        place
            .map_or(Some(&board.piece.1), |place| board.slices.1.get(place))
            .cloned()
            .ok_or_else(gone)
    }
}
