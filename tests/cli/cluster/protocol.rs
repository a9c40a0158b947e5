//! A worker, spoken to directly by a client that does what no coordinator would.

use std::time::{Duration, Instant};

use cogent_common::{
    completion::{Block, Columns, Entries, Panel, Pass, Scored, Slice},
    shards::{Origin, Request, ShardData},
    wire::encode,
};
use cogent_proto::{
    PROTOCOL,
    frames::{receive_head, receive_payload, send},
    transport,
    v1::{
        Command, CommandFrame, Open, OutcomeFrame, Run, Stamp, command::Action,
        worker_client::WorkerClient,
    },
};
use ndarray::Array2;
use tokio::sync::mpsc;
use tonic::{Status, Streaming, codegen::tokio_stream::wrappers::ReceiverStream};

use crate::support::{Scratch, Worker};

struct Client {
    commands: mpsc::Sender<CommandFrame>,
    outcomes: Streaming<OutcomeFrame>,
    stamp: Stamp,
}

impl Client {
    async fn open(worker: &Worker, protocol: u32, patience: Duration) -> Result<Self, Status> {
        let channel = transport::endpoint(worker.address.parse().unwrap(), None, patience)
            .unwrap()
            .connect()
            .await
            .unwrap();
        let (commands, queue) = mpsc::channel(8);
        let outcomes =
            WorkerClient::new(channel).serve(ReceiverStream::new(queue)).await?.into_inner();
        let mut client =
            Self { commands, outcomes, stamp: Stamp { job: 1, epoch: 1, sequence: 0 } };
        client.ask(Action::Open(Open { protocol }), Vec::new()).await.map(|_| client)
    }

    /// The reason for the command's refusal, if it is refused.
    async fn ask(&mut self, action: Action, payload: Vec<u8>) -> Result<Option<String>, Status> {
        send(
            &self.commands,
            Command { stamp: Some(self.stamp), action: Some(action), ..Command::default() },
            payload.into(),
        )
        .await?;
        let (outcome, length) = receive_head(&mut self.outcomes).await?.unwrap();
        receive_payload(&mut self.outcomes, length).await?;
        Ok(outcome.refusal.map(|refusal| refusal.reason))
    }
}

const LONG: Duration = Duration::from_secs(120);

fn shard(starts: &[u64], indices: &[u32], values: &[f32], test: &[Scored]) -> Vec<u8> {
    let entries =
        Entries { cols: 4, starts: starts.into(), indices: indices.into(), values: values.into() };
    encode(&ShardData::Completion(Slice {
        first_row: 0,
        training: Origin::Sent(entries),
        validation: Vec::new(),
        test: test.into(),
    }))
}

fn run(shards: &[u32], end: u32) -> Action {
    Action::Run(Run { shards: shards.into(), first: 0, end, replay: false })
}

#[tokio::test]
async fn malformed_shards_and_requests_are_refused_and_the_worker_keeps_serving() {
    let scratch = Scratch::new();
    let worker = Worker::start(&scratch, "");
    let mut client = Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    let (good, gram) =
        (shard(&[0, 2], &[0, 3], &[1.0, 2.0], &[]), encode(&Request::Completion(Pass::Gram)));
    assert_eq!(client.ask(Action::Load(0), good.clone()).await.unwrap(), None);
    let bad_shards = [
        shard(&[0, 2], &[0, 4], &[1.0, 2.0], &[]),
        shard(&[0, 2], &[3, 0], &[1.0, 2.0], &[]),
        shard(&[0, 3], &[0, 3], &[1.0, 2.0], &[]),
        shard(&[0, 2, 1, 2], &[0, 3], &[1.0, 2.0], &[]),
        shard(&[0, u64::MAX], &[0, 3], &[1.0, 2.0], &[]),
        shard(&[], &[], &[], &[]),
        shard(&[0, 2], &[0, 3], &[1.0], &[]),
        shard(&[0, 2], &[0, 3], &[1.0, f32::NAN], &[]),
        shard(&[0, 2], &[0, 3], &[1.0, 2.0], &[Scored { row: 1, col: 0, value: 1.0 }]),
        good[..good.len() - 3].into(),
    ];
    let others = [
        (Action::Load(u32::MAX), good),
        (Action::Restore(0), b"junk".into()),
        (Action::Save(1), Vec::new()),
        (run(&[1], 2), gram.clone()),
        (run(&[0, 0], 2), gram.clone()),
        (run(&[0], 0), gram.clone()),
        (run(&[0], 1), b"junk".into()),
    ];
    for (action, payload) in
        bad_shards.map(|payload| (Action::Load(1), payload)).into_iter().chain(others)
    {
        assert!(
            client
                .ask(action, payload)
                .await
                .unwrap()
                .is_some_and(|reason| reason.starts_with("malformed"))
        );
    }
    assert_eq!(client.ask(run(&[0], 1), gram.clone()).await.unwrap(), None);

    // Another stream cannot reach that shard, even under the same job's number.
    let mut other = Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    assert!(other.ask(run(&[0], 1), gram).await.unwrap().is_some());
    other.stamp.epoch = 0;
    assert!(other.ask(Action::Save(0), Vec::new()).await.unwrap_err().message().contains("epoch"));
    let mismatch = Client::open(&worker, PROTOCOL + 1, LONG).await.err().unwrap();
    assert!(mismatch.message().contains("protocol mismatch"));
}

#[tokio::test]
async fn a_busy_worker_is_not_taken_for_a_silent_one() {
    const ROWS: u64 = 100_000;
    let (scratch, patience) = (Scratch::new(), Duration::from_millis(1500));
    let worker = Worker::start(&scratch, "--threads 1");
    let mut client = Client::open(&worker, PROTOCOL, patience).await.unwrap();
    let starts: Vec<u64> = (0..=ROWS).map(|row| 4 * row).collect();
    let data =
        shard(&starts, &[0, 1, 2, 3].repeat(ROWS as usize), &[1.0; 4].repeat(ROWS as usize), &[]);
    let columns = Columns { factor: Panel::zeros(4, 0).into(), bias: vec![0.0; 4] };
    let request = encode(&Request::Completion(Pass::Power {
        columns,
        block: Block { vectors: Panel::from_view(Array2::ones((4, 8192)).view()), damping: None },
        dual: true,
    }));
    // The work doubles until one pass outlasts the patience, however fast the machine is.
    let (mut shards, mut longest) = (Vec::new(), Duration::ZERO);
    while longest < patience * 3 / 2 {
        for number in shards.len() as u32..=2 * shards.len() as u32 {
            assert_eq!(client.ask(Action::Load(number), data.clone()).await.unwrap(), None);
            shards.push(number);
        }
        let start = Instant::now();
        assert_eq!(
            client.ask(run(&shards, shards.len() as u32), request.clone()).await.unwrap(),
            None
        );
        longest = start.elapsed();
    }
}
