//! One pass over the workers.
//!
//! Where the workers are linked they run it as a team: a large request goes out in pieces, one to
//! each, and each returns one slice of the total. If anything goes wrong, those that have run the
//! pass hand over their whole replies instead, and the rest are asked again.

use std::{collections::BTreeSet, net::SocketAddr, ops::Range, time::Instant};

use bytes::Bytes;
use cogent_common::{
    Result,
    completion::Columns,
    shards::{Reply, Request, is_bulk, share},
    tree::{self, Subtotal},
};
use cogent_proto::{
    messages::{Carry, decode, encode, pass_name},
    v1::{self, Replies, Run, Team, command::Action},
};
use futures_util::future::join_all;
use tokio::sync::watch;

use super::{
    Placed,
    member::{Member, run_of},
    session::Fault,
};

/// What one worker made of its shards.
struct Answer {
    replies: Replies,
    seconds: f64,
    /// If it could not add up its slice, why, unless it was told to stop.
    unfinished: Option<Option<String>>,
}

type Asked = (SocketAddr, Vec<usize>, Result<Answer, Fault>);

fn encoded(request: &Request) -> Bytes {
    encode::<v1::Request>(&request.pack())
}

fn columns_of(request: &Request) -> Option<&Columns> {
    if let Request::Completion(pass) = request { pass.columns() } else { None }
}

/// The request for workers that have kept the columns of the digest `kept`, if they can work out
/// its own, which have `digest`.
fn abridged(request: &Request, digest: u64, kept: u64) -> Option<Request> {
    let Request::Completion(mut pass) = request.clone() else { return None };
    let columns = pass.columns_mut()?;
    let moves = if kept == digest {
        Vec::new()
    } else {
        Some(std::mem::take(&mut columns.moves)).filter(|moves| !moves.is_empty())?
    };
    *columns = Columns { moves, pull: columns.pull.take(), ..Columns::default() };
    Some(Request::Completion(pass))
}

/// Gives a member its command. Once any of a team `is_broken`, the others are told to stop waiting.
async fn ask(
    member: &mut Member,
    run: Run,
    payload: Bytes,
    is_broken: &watch::Sender<bool>,
) -> Result<Answer, Fault> {
    let (connection, key, team) =
        (member.session.connection.clone(), member.key(), run.team.as_ref().map(|team| team.round));
    let abandon = async {
        if let Some(round) = team {
            let _ = is_broken.subscribe().wait_for(|&is_broken| is_broken).await;
            // If this fails then so does the command, on the same connection.
            let _ = connection.abandon(key, round).await;
        }
        std::future::pending().await
    };
    let answer = tokio::select! {
        answer = member.session.ask(Action::Run(run), payload) => answer,
        never = abandon => never,
    };
    if !answer.as_ref().is_ok_and(|(outcome, _)| outcome.unfinished.is_none()) {
        is_broken.send_replace(true);
    }
    let (outcome, replies) = answer?;
    let unfinished = outcome.unfinished.map(|why| Some(why).filter(|why| !why.is_empty()));
    Ok(Answer { replies: decode(replies)?, seconds: outcome.compute_seconds, unfinished })
}

impl Placed {
    pub(super) async fn pass(&mut self, root: Range<usize>, request: &Request) -> Result<Reply> {
        let (start, waited) = (Instant::now(), self.usage.waiting_seconds);
        let digest = columns_of(request).map(Columns::digest);
        let mut pending: BTreeSet<usize> = root.clone().collect();
        let (mut subtotals, mut slices, mut computed) = (Vec::new(), Vec::new(), 0.0);
        for attempt in 0.. {
            self.settle().await?;
            let (began, kept) =
                (Instant::now(), digest.zip(self.membership.kept_columns).filter(|_| attempt == 0));
            let short = kept.and_then(|(digest, kept)| abridged(request, digest, kept));
            let payload = encoded(short.as_ref().unwrap_or(request));
            if attempt == 0 && request.mutates() {
                let left_out = short.as_ref().and(columns_of(request)).map_or(0, Columns::bytes);
                self.journal.record(
                    root.clone(),
                    request.clone(),
                    payload.len() + left_out as usize,
                );
            }
            let answers = self.round((&root, &pending), request, payload, short.and(digest)).await;

            let (mut slowest, mut faults) = (0.0_f64, Vec::new());
            for (address, asked, answer) in answers {
                let Ok(Answer { replies, seconds, .. }) =
                    answer.map_err(|fault| faults.push((address, fault)))
                else {
                    continue;
                };
                for subtotal in replies.subtotals {
                    subtotals.push(Subtotal::try_from(subtotal)?);
                }
                slices.extend(replies.slice.map(Reply::try_from).transpose()?);
                if request.mutates() {
                    self.journal.confirm(&asked);
                }
                asked.iter().for_each(|shard| _ = pending.remove(shard));
                *self.seconds_by_worker.entry(address.to_string()).or_default() += seconds;
                slowest = slowest.max(seconds);
            }
            computed += slowest;
            self.membership.handle_all(faults).await?;
            if pending.is_empty() {
                break;
            }
            self.usage.waiting_seconds += (began.elapsed().as_secs_f64() - slowest).max(0.0);
        }
        let reply = tree::total(root, &mut subtotals)?.with_slices(slices)?;
        let waited = self.usage.waiting_seconds - waited;
        self.membership.kept_columns = digest.or(self.membership.kept_columns);
        self.membership.fruitless = 0;
        self.usage.passes += 1;
        self.usage.compute_seconds += computed;
        self.usage.network_seconds += (start.elapsed().as_secs_f64() - computed - waited).max(0.0);
        tracing::debug!(pass = pass_name(request));
        Ok(reply)
    }

    /// Asks the holders of the `pending` shards once. Either every answer has its slice, or each
    /// has its whole replies.
    async fn round(
        &mut self,
        (root, pending): (&Range<usize>, &BTreeSet<usize>),
        request: &Request,
        payload: Bytes,
        kept_columns: Option<u64>,
    ) -> Vec<Asked> {
        self.rounds += 1;
        let (round, links) = (self.rounds, &mut self.membership.links);
        let holders = self.membership.members.iter_mut().filter_map(|member| {
            let mut asked: Vec<usize> =
                member.shards.iter().copied().filter(|shard| pending.contains(shard)).collect();
            asked.sort_unstable();
            (!asked.is_empty()).then_some((member, asked))
        });
        let mut holders: Vec<_> = holders.collect();
        let keys: Vec<u64> = holders.iter().map(|(member, _)| member.key()).collect();
        let is_team = links.are_up && keys.len() > 1 && pending.len() == root.len();
        let is_broken = &watch::Sender::new(false);
        let asks = holders.iter_mut().enumerate().map(|(place, (member, asked))| {
            let narrowed = request.narrowed(asked).as_ref().map(encoded);
            let spread = is_team && narrowed.is_none() && is_bulk(payload.len(), keys.len());
            let own = if spread {
                payload.slice(share(payload.len(), place, keys.len()))
            } else {
                payload.clone()
            };
            let team = is_team.then(|| Team { round, keys: keys.clone(), spread });
            ask(
                member,
                Run { kept_columns, team, ..run_of(root, asked) },
                narrowed.unwrap_or(own),
                is_broken,
            )
        });
        let mut answers = join_all(asks).await;

        for answer in answers.iter().flatten() {
            answer.unfinished.iter().flatten().for_each(|reason| links.cut(reason.clone()));
        }
        let collect =
            holders.iter_mut().zip(&mut answers).map(|((member, _), result)| async move {
                let Ok(answer) = result else { return };
                if answer.unfinished.is_some()
                    || answer.replies.slice.is_some() && *is_broken.borrow()
                {
                    let whole = member.session.ask(Action::Collect(round), Bytes::new()).await;
                    match whole.and_then(|(_, replies)| Ok(decode(replies)?)) {
                        Ok(replies) => answer.replies = replies,
                        Err(fault) => *result = Err(fault),
                    }
                }
            });
        join_all(collect).await;
        let answers = holders.into_iter().zip(answers);
        answers.map(|((member, asked), answer)| (member.session.address, asked, answer)).collect()
    }
}
