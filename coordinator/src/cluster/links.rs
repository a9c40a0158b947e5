//! Whether the workers reach each other. Where they do not, all goes through the coordinator.

use std::time::Instant;

use bytes::Bytes;
use cogent_proto::v1::{Link, Peer, command::Action};
use futures_util::future::join_all;

use super::{
    Config,
    member::{Faults, Member},
    session::Fault,
};

// These two values are judgements that no measurement on record supports.
/// Links that answer when they are made, and yet fail in use this often, are given up.
const MOST_CUTS: usize = 2;
/// Trying again may cost a wait of the workers' patience, so a star lasts this many times as long.
const STAR_PATIENCES: u32 = 100;

#[derive(Default)]
pub(super) struct Links {
    /// The keys of the members that were last linked.
    roster: Vec<u64>,
    pub(super) are_up: bool,
    /// The reason for each cut among these members.
    cuts: Vec<String>,
    star_until: Option<Instant>,
}

impl Links {
    /// Notes that a link has failed in use. A worker may have died, so all are tried again.
    pub(super) fn cut(&mut self, reason: String) {
        if std::mem::take(&mut self.are_up) {
            self.cuts.push(reason);
        }
    }

    /// Links the members, if they or their links have changed. Returns the faults of those that
    /// did not answer.
    pub(super) async fn renew(&mut self, members: &mut [Member], config: &Config) -> Faults {
        let roster: Vec<u64> = members.iter().map(Member::key).collect();
        if roster != self.roster {
            *self = Self { roster, ..Self::default() };
        }
        let is_star = config.star || self.star_until.is_some_and(|until| Instant::now() < until);
        if self.are_up || is_star || members.len() < 2 {
            return Vec::new();
        }
        let peer = |member: &Member| Peer {
            address: member.session.address.to_string(),
            name: member.session.name.clone(),
            key: member.key(),
        };
        let link = &Action::Link(Link {
            peers: members.iter().map(peer).collect(),
            authority: config.tls.authority.clone(),
            patience_seconds: config.patience.as_secs_f64(),
        });
        let asks = members.iter_mut().map(|member| async move {
            let fault = member.session.ask(link.clone(), Bytes::new()).await.err()?;
            Some((member.session.address, fault))
        });
        let (mut faults, mut reason) = (Vec::new(), self.cuts.get(MOST_CUTS).cloned());
        for (address, fault) in join_all(asks).await.into_iter().flatten() {
            match fault {
                Fault::Unlinked(why) => {
                    reason = reason.or(why.map(|why| format!("{address} {why}")))
                }
                other => faults.push((address, other)),
            }
        }
        self.are_up = reason.is_none() && faults.is_empty();
        if let Some(reason) = reason.filter(|_| faults.is_empty()) {
            tracing::warn!(
                "the workers cannot reach each other, so the run goes on as a star, to the same \
                 model but with all traffic through the coordinator: {reason}"
            );
            (self.cuts, self.star_until) =
                (Vec::new(), Some(Instant::now() + STAR_PATIENCES * config.patience));
        }
        faults
    }
}
