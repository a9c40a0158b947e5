//! A worker, spoken to directly by a client that does what no coordinator would.

use std::time::{Duration, Instant};

use cogent_common::{
    completion::{Block, Columns, Entries, Move, Origin, Pass, Scored, Slice},
    shards::{Request, ShardData},
};
use cogent_formats::intake::{Batch, Parcel};
use cogent_kernels::panel::Panel;
use cogent_proto::{
    Connection, PROTOCOL,
    access::Token,
    frames::{receive_head, receive_payload, send},
    messages::{Carry, encode},
    v1::{
        self, Command, CommandFrame, Load, Open, OutcomeFrame, Run, Stamp, Supply, Team,
        command::Action, wanted::Item,
    },
};
use ndarray::Array2;
use tokio::sync::mpsc;
use tonic::{Code, Status, Streaming};

use crate::support::{Scratch, Worker};

struct Client {
    connection: Connection,
    key: u64,
    commands: mpsc::Sender<CommandFrame>,
    outcomes: Streaming<OutcomeFrame>,
    stamp: Stamp,
}

impl Client {
    async fn open(worker: &Worker, protocol: u32, patience: Duration) -> Result<Self, Status> {
        let connection =
            Connection::open(worker.address.parse().unwrap(), None, None, patience).await?;
        let (commands, outcomes) = connection.serve().await?;
        let stamp = Stamp { job: 1, epoch: 1, sequence: 0 };
        let mut client = Self { connection, key: 0, commands, outcomes, stamp };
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
        self.key = outcome.identity.map_or(self.key, |identity| identity.key);
        Ok(outcome.refusal.map(|refusal| refusal.reason))
    }
}

const LONG: Duration = Duration::from_secs(120);

fn shard(starts: &[u64], indices: &[u32], values: &[f32], test: &[Scored]) -> Vec<u8> {
    let entries =
        Entries { cols: 4, starts: starts.into(), indices: indices.into(), values: values.into() };
    ratings(Origin::Sent(entries.into()), test, Vec::new())
}

fn ratings(training: Origin, test: &[Scored], parcels: Vec<v1::Parcel>) -> Vec<u8> {
    let (validation, test) = (Vec::new(), test.into());
    let slice =
        Slice { first_row: 0, training, validation, test, latest: None, lists_wanted: true };
    encode(&v1::Shards { shards: vec![ShardData::Completion(slice).pack()], parcels }).into()
}

/// A shard whose two rows should have one entry each, and that has these rows and columns.
fn scanned(keys: [[u32; 2]; 2]) -> (Action, Vec<u8>) {
    let batch = Batch { keys: keys.map(Vec::from), values: vec![1.0; 2] };
    let parcel = Parcel { batches: vec![batch.pack().unwrap().0] }.pack();
    let load = Load { shards: vec![1], supplies: vec![Supply { shard: 1, scan: 0, holder: None }] };
    (
        Action::Load(load),
        ratings(Origin::Scanned { cols: 4, counts: vec![1, 1] }, &[], vec![parcel]),
    )
}

fn load(shard: u32) -> Action {
    Action::Load(Load { shards: vec![shard], supplies: Vec::new() })
}

fn request(pass: Pass) -> Vec<u8> {
    encode::<v1::Request>(&Request::Completion(pass).pack()).into()
}

fn run(shards: &[u32], end: u32) -> Action {
    Action::Run(Run { shards: shards.into(), end, ..Run::default() })
}

#[tokio::test]
async fn malformed_shards_and_requests_are_refused_and_the_worker_keeps_serving() {
    let scratch = Scratch::new();
    let worker = Worker::start(&scratch, "");
    let mut client = Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    let (good, gram) = (shard(&[0, 2], &[0, 3], &[1.0, 2.0], &[]), request(Pass::Gram));
    assert_eq!(client.ask(load(0), good.clone()).await.unwrap(), None);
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
        (load(u32::MAX), good),
        (Action::Restore(0), b"junk".into()),
        (Action::Save(1), Vec::new()),
        (run(&[1], 2), gram.clone()),
        (run(&[0, 0], 2), gram.clone()),
        (run(&[0], 0), gram.clone()),
        (run(&[0], 1), b"junk".into()),
        (run(&[0], 1), Vec::new()),
        (
            Action::Run(Run {
                shards: vec![0],
                end: 1,
                team: Some(Team::default()),
                ..Run::default()
            }),
            gram.clone(),
        ),
        (Action::Collect(1), Vec::new()),
        (Action::Route(0), Vec::new()),
        (Action::Scan(0), b"junk".into()),
        scanned([[0, 0], [0, 1]]),
        scanned([[1, 1], [0, 1]]),
        scanned([[0, 2], [0, 1]]),
        scanned([[0, 1], [0, 4]]),
    ];
    for (action, payload) in bad_shards.map(|payload| (load(1), payload)).into_iter().chain(others)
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
    let (action, payload) = scanned([[0, 1], [0, 3]]);
    assert_eq!(client.ask(action, payload).await.unwrap(), None);

    // Another stream cannot reach that shard, even under the same job's number.
    let mut other = Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    assert!(other.ask(run(&[0], 1), gram).await.unwrap().is_some());
    other.stamp.epoch = 0;
    assert!(other.ask(Action::Save(0), Vec::new()).await.unwrap_err().message().contains("epoch"));
    for version in (1..PROTOCOL).chain([PROTOCOL + 1]) {
        let mismatch = Client::open(&worker, version, LONG).await.err().unwrap();
        assert!(mismatch.message().contains("protocol mismatch"));
    }
}

#[test]
fn the_handshake_has_the_bytes_that_the_first_release_sends() {
    let (stamp, open) =
        (Stamp { job: 1, epoch: 2, sequence: 3 }, Action::Open(Open { protocol: 1 }));
    let command = Command { stamp: Some(stamp), action: Some(open), payload_bytes: 0 };
    let frame = encode(&CommandFrame { body: Some(v1::command_frame::Body::Command(command)) });
    assert_eq!(
        frame[..],
        *b"\x0A\x13\x0A\x0D\x09\x01\0\0\0\0\0\0\0\x10\x02\x18\x03\x1A\x02\x08\x01"
    );
}

#[tokio::test]
async fn kept_columns_are_used_only_if_their_moves_lead_to_the_digest() {
    let scratch = Scratch::new();
    let worker = Worker::start(&scratch, "");
    let mut client = Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    let columns = |bias: f32| Columns::new(Panel::zeros(4, 0), vec![bias; 4]);
    client.ask(load(0), shard(&[0, 2], &[0, 3], &[1.0, 2.0], &[])).await.unwrap();
    for (lengths, is_right) in [(vec![0.5; 4], true), (vec![0.25; 4], false), (vec![0.5; 3], false)]
    {
        for pass in [Pass::Validate(columns(1.0)), Pass::Curvature(columns(4.0))] {
            assert_eq!(client.ask(run(&[0], 1), request(pass)).await.unwrap(), None);
        }
        let moved = request(Pass::Validate(Columns {
            moves: vec![Move::Step(lengths)],
            ..Columns::default()
        }));
        let run = Run {
            shards: vec![0],
            end: 1,
            kept_columns: Some(columns(3.0).digest()),
            ..Run::default()
        };
        assert_eq!(client.ask(Action::Run(run), moved).await.unwrap().is_none(), is_right);
    }
}

#[tokio::test]
async fn nothing_is_pulled_without_the_token_and_the_key_and_a_wait_ends_with_its_round_or_job() {
    let scratch = Scratch::new();
    scratch.write("token", "secret");
    let guarded = Worker::start(&scratch, "--token-file token");
    for (token, code) in [("wrong", Code::Unauthenticated), ("secret", Code::NotFound)] {
        let (address, token) = (guarded.address.parse().unwrap(), Token::new(token).ok());
        let connection = Connection::open(address, None, token, LONG).await.unwrap();
        assert_eq!(connection.pull(7, None, 0).await.unwrap_err().code(), code);
        assert_eq!(connection.abandon(7, 1).await.unwrap_err().code(), code);
    }
    let worker = Worker::start(&scratch, "");
    let Client { connection, key, commands, outcomes: _outcomes, .. } =
        Client::open(&worker, PROTOCOL, LONG).await.unwrap();
    let wait = |round| connection.pull(key, Some(Item::Piece(round)), 100);
    let (waited, abandoned) = tokio::join!(wait(1), connection.abandon(key, 1));
    assert!(waited.is_err() && abandoned.is_ok());
    assert!(tokio::join!(wait(2), async { drop(commands) }).0.is_err());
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
    let vectors = Panel::from_view(Array2::ones((4, 8192)).view());
    let (columns, block) =
        (Columns::new(Panel::zeros(4, 0), vec![0.0; 4]), Block::new(vectors, None));
    let request = request(Pass::Power { columns, block, dual: true });
    // The work doubles until one pass outlasts the patience, however fast the machine is.
    let (mut shards, mut longest) = (Vec::new(), Duration::ZERO);
    while longest < patience * 3 / 2 {
        for number in shards.len() as u32..=2 * shards.len() as u32 {
            assert_eq!(client.ask(load(number), data.clone()).await.unwrap(), None);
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
