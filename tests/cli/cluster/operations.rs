//! Health, metrics, logs, and the freeing of abandoned jobs.

use std::{
    io::{Read, Write},
    net::TcpStream,
};

use rustix::process::Signal;
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::Job;
use crate::support::{Scratch, Tripwire, Worker, number};

fn get(address: &str, path: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.contains("200 OK"), "{response}");
    response
}

fn metric(address: &str, name: &str) -> f64 {
    let (all, prefix) = (get(address, "/metrics"), format!("cogent_{name} "));
    all.lines().find_map(|line| line.strip_prefix(&prefix)).unwrap().parse().unwrap()
}

#[tokio::test]
async fn health_is_answered_without_the_token() {
    let scratch = Scratch::new();
    scratch.write("token", "secret");
    let worker = Worker::start(&scratch, "--token-file token");
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{}", worker.address))
        .unwrap()
        .connect()
        .await
        .unwrap();
    for service in ["", "cogent.v1.Worker"] {
        let answer = HealthClient::new(channel.clone())
            .check(HealthCheckRequest { service: service.into() })
            .await
            .unwrap();
        assert_eq!(answer.into_inner().status(), ServingStatus::Serving);
    }
}

#[test]
fn a_silent_coordinators_job_is_freed_as_the_metrics_show() {
    let job = Job::new();
    let mut worker = job.worker("--metrics 127.0.0.1:0 --job-timeout 3");
    let address = worker.process.await_line("metrics at").split('/').nth(2).unwrap().to_string();
    assert!(get(&address, "/healthz").ends_with("ok\n"));
    let metric = |name: &str| metric(&address, &format!("worker_{name}"));
    let mut run = job.start(&[&worker.address], "");
    run.await_line("learn 1:");
    run.signal(Signal::STOP);
    assert!(
        metric("jobs") == 1.0
            && metric("shards") == 8.0
            && metric("memory_bytes") > 1.2e5
            && metric("passes_total") > 0.0
    );
    worker.process.await_line("freed 8 shards");
    assert_eq!(["jobs", "shards"].map(metric), [0.0; 2]);
    // When it wakes, the coordinator finds its job gone and builds it again.
    run.signal(Signal::CONT);
    assert_eq!(job.finish(run).0, 1);
}

#[test]
fn logs_can_be_json_and_the_summary_splits_the_time() {
    let job = Job::new();
    let ended = job.start(&[], "--local-workers 2 --log-format json").expect(0);
    let lines: Vec<serde_json::Value> =
        ended.log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().all(|line| line["level"].is_string() && line["timestamp"].is_string()));
    let summary = ended.summary();
    assert_eq!(
        lines.iter().filter(|line| line["objective"].is_f64()).count() as f64,
        number(&summary, "iterations")
    );
    let [compute, network, waiting, solve] =
        ["compute", "network", "waiting", "solve"].map(|part| number(&summary["seconds"], part));
    assert!(compute > 0.0 && network > 0.0 && compute + network + waiting <= solve);
    assert!(
        summary["workers"].as_array().unwrap().len() == 2
            && number(&summary, "network_bytes") > number(&summary, "placement_bytes")
    );
}

#[test]
fn the_coordinator_serves_metrics() {
    let job = Job::new();
    let [a, b] = job.workers();
    let pause = Tripwire::new(&a, job.traffic().total / 2, Signal::STOP, &[a.process.pid()]);
    let mut run =
        job.start(&[&pause.address, &b.address], "--metrics 127.0.0.1:0 --worker-timeout 120");
    let address = run.await_line("metrics at").split('/').nth(2).unwrap().to_string();
    pause.await_trip();
    let metric = |name: &str| metric(&address, &format!("coordinator_{name}"));
    assert!(get(&address, "/healthz").ends_with("ok\n"));
    assert_eq!(["workers", "linked", "recoveries_total"].map(metric), [2.0, 1.0, 0.0]);
    for name in [
        "iteration",
        "objective",
        "passes_total",
        "network_bytes_total",
        "compute_seconds_total",
        "checkpoints_total",
    ] {
        assert!(metric(name) > 0.0, "{name}");
    }
    a.process.signal(Signal::CONT);
    job.finish(run);
}
