//! Shared input: has the workers scan the files, at the start and whenever a shard needs a new home.

use std::{ops::Range, sync::Arc};

use bytes::Bytes;
use cogent_common::{Error, Result};
use cogent_formats::{
    intake::{Routes, Survey},
    ratings::{Outline, SharedInput, Surveyed},
};
use cogent_proto::{
    Connection,
    messages::{Carry, decode, encode},
    v1::{self, command::Action},
};
use futures_util::future::join_all;

use super::{
    member::{Faults, Member},
    membership::Membership,
    session::Fault,
};

/// A later scan reads this much of the input at a time, and keeps only the entries that are wanted.
/// The size is a judgement, with no measurement on record.
const RESCAN_BYTES: u64 = 256 << 20;

/// Some portions that one worker has read.
struct Scan {
    number: u32,
    holder: u64,
    portions: Vec<usize>,
    survey: Survey,
}

/// A scan whose entries are ready to be taken.
pub(super) struct Stock {
    pub(super) scan: u32,
    pub(super) holder: u64,
    pub(super) connection: Connection,
    /// The shards for which it has any.
    pub(super) shards: Vec<usize>,
}

pub(super) struct Intake {
    input: SharedInput,
    outline: Arc<Outline>,
    /// For each portion, the shards that it may have entries of.
    reach: Vec<Range<usize>>,
    /// The scans that the outline came from, until they are used.
    first: Vec<Scan>,
}

/// The results of all members together, or else their faults.
async fn of_all<T>(
    work: impl Iterator<Item = impl Future<Output = (std::net::SocketAddr, Result<Vec<T>, Fault>)>>,
) -> Result<Vec<T>, Faults> {
    let (mut all, mut faults) = (Vec::new(), Vec::new());
    for (address, result) in join_all(work).await {
        match result {
            Ok(some) => all.extend(some),
            Err(fault) => faults.push((address, fault)),
        }
    }
    if faults.is_empty() { Ok(all) } else { Err(faults) }
}

/// Gives each member a run of `runs`, with their numbers.
fn hand_out(
    members: &mut [Member],
    runs: Vec<Vec<usize>>,
) -> impl Iterator<Item = (&mut Member, Vec<(u32, Vec<usize>)>)> {
    let (each, mut runs) = (runs.len().div_ceil(members.len()), (0..).zip(runs));
    members.iter_mut().map(move |member| (member, runs.by_ref().take(each).collect()))
}

async fn scan(
    member: &mut Member,
    input: &SharedInput,
    (number, portions): (u32, Vec<usize>),
) -> Result<Scan, Fault> {
    let payload = encode::<v1::Scan>(&input.scan(&portions).pack());
    let (_, survey) = member.session.ask(Action::Scan(number), payload).await?;
    let survey = Survey::unpack(decode::<v1::Survey>(survey)?)?;
    Ok(Scan { number, holder: member.key(), portions, survey })
}

/// Has the members read all of the input between them, and returns their scans in its order.
async fn survey(members: &mut [Member], input: &SharedInput) -> Result<Vec<Scan>, Faults> {
    let runs = input.divide(&Vec::from_iter(0..input.portions()), members.len(), u64::MAX);
    let work = hand_out(members, runs).map(|(member, mut runs)| async move {
        let scans = match runs.pop() {
            Some(run) => scan(member, input, run).await.map(|scan| vec![scan]),
            None => Ok(Vec::new()),
        };
        (member.session.address, scans)
    });
    of_all(work).await
}

/// Has the members free what is left of their scans.
async fn forget(members: &mut [Member]) -> Faults {
    let work = members.iter_mut().map(|member| async move {
        let done = member.session.ask(Action::Forget(true), Bytes::new()).await;
        (member.session.address, done.map(|_| Vec::<()>::new()))
    });
    of_all(work).await.err().unwrap_or_default()
}

impl Membership {
    /// Has the members scan `input`, and outlines the matrix. If they cannot, says why.
    pub(super) async fn survey(&mut self, input: SharedInput) -> Result<Option<Arc<Outline>>> {
        let before = self.traffic()[0];
        let obstacle = loop {
            self.welcome()?;
            if self.members.is_empty() {
                self.await_member("no worker is left").await?;
            }
            let mut faults = match survey(&mut self.members, &input).await {
                Ok(scans) => {
                    match input.conclude(&Vec::from_iter(scans.iter().map(|scan| &scan.survey)))? {
                        Surveyed::Obstructed(obstacle) => break obstacle,
                        Surveyed::Outlined(outline) => {
                            let outline = Arc::new(outline);
                            self.intake = Some(Intake::new(input, outline.clone(), scans));
                            self.load_bytes += self.traffic()[0] - before;
                            return Ok(Some(outline));
                        }
                    }
                }
                Err(faults) => faults,
            };
            let full = faults.extract_if(.., |fault| matches!(fault.1, Fault::Full(_))).last();
            self.handle_all(faults).await?;
            if let Some((address, Fault::Full(reason))) = full {
                break format!("worker {address} is full: {reason}");
            }
            self.forget_scans().await?;
        };
        tracing::warn!("the workers cannot read the input between them: {obstacle}");
        self.load_bytes += self.traffic()[0] - before;
        self.forget_scans().await.map(|()| None)
    }

    pub(super) async fn forget_scans(&mut self) -> Result<()> {
        let faults = forget(&mut self.members).await;
        self.handle_all(faults).await
    }
}

impl Intake {
    fn new(input: SharedInput, outline: Arc<Outline>, first: Vec<Scan>) -> Self {
        Self { reach: vec![0..usize::MAX; input.portions()], input, outline, first }
    }

    /// Makes all entries of the `wanted` shards ready, and says where they are, in the input's order.
    pub(super) async fn stock(
        &mut self,
        members: &mut [Member],
        wanted: &[usize],
    ) -> Result<Vec<Stock>, Faults> {
        let (mut first, mut runs) = (std::mem::take(&mut self.first), Vec::new());
        if first.is_empty()
            || first.iter().any(|scan| members.iter().all(|member| member.key() != scan.holder))
        {
            let is_needed =
                |&portion: &usize| wanted.iter().any(|shard| self.reach[portion].contains(shard));
            let needed: Vec<usize> = (0..self.reach.len()).filter(is_needed).collect();
            (first, runs) = (Vec::new(), self.input.divide(&needed, members.len(), RESCAN_BYTES));
            let faults = forget(members).await;
            if !faults.is_empty() {
                return Err(faults);
            }
        }
        let this = &*self;
        let work =
            hand_out(members, runs).map(|(member, runs)| {
                let scanned: Vec<Scan> =
                    first.extract_if(.., |scan| scan.holder == member.key()).collect();
                async move {
                    (member.session.address, this.stock_one(member, scanned, runs, wanted).await)
                }
            });
        let mut stocks = of_all(work).await?;
        stocks.sort_by_key(|(stock, _)| stock.scan);
        let (stocks, reaches): (_, Vec<Vec<_>>) = stocks.into_iter().unzip();
        reaches.into_iter().flatten().for_each(|(portion, reach)| self.reach[portion] = reach);
        Ok(stocks)
    }

    /// Has a member sort its entries by shard: those that it has `scanned`, and those of the `runs`.
    /// Each stock comes with the reach of its portions.
    async fn stock_one(
        &self,
        member: &mut Member,
        mut scanned: Vec<Scan>,
        mut runs: Vec<(u32, Vec<usize>)>,
        wanted: &[usize],
    ) -> Result<Vec<(Stock, Vec<(usize, Range<usize>)>)>, Fault> {
        let (address, mut stocks) = (member.session.address, Vec::new());
        loop {
            if let Some(run) = runs.pop() {
                scanned.push(scan(member, &self.input, run).await.map_err(|fault| {
                    match fault {
                        Fault::Full(reason) => Error::Cluster(format!(
                            "worker {address} has no room to read the input: {reason}"
                        ))
                        .into(),
                        other => other,
                    }
                })?);
            }
            let Some(Scan { number, holder, portions, survey }) = scanned.pop() else {
                return Ok(stocks);
            };
            let numbering = encode::<v1::Numbering>(
                &self.input.numbering(&self.outline, &survey, wanted)?.pack(),
            );
            drop(survey);
            let (_, routes) = member.session.ask(Action::Route(number), numbering).await?;
            let Routes { reach, shards } = Routes::unpack(decode::<v1::Routes>(routes)?)?;
            let stock = Stock {
                scan: number,
                holder,
                connection: member.session.connection.clone(),
                shards,
            };
            stocks.push((stock, portions.into_iter().zip(reach).collect()));
        }
    }
}
