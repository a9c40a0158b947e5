//! Tokens, certificates, the data root and the memory budget. After each refusal, the worker
//! still serves.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use super::Job;
use crate::support::{Process, Scratch, Worker, number};

const BRIEF: &str = "--lambda 2 --max-iters 2";

#[test]
fn a_wrong_or_missing_token_is_refused() {
    let job = Job::with(BRIEF);
    job.scratch.write("token", "open-sesame\r\n");
    job.scratch.write("wrong", "open-barley");
    let worker = job.worker("--token-file token");
    let refusal = job.start(&[&worker.address], "--token-file wrong").expect(1);
    refusal.assert_said(&[&worker.address, "the token is wrong"]);
    assert!(!refusal.log.contains("open-"));
    job.start(&[&worker.address], "").expect(1).assert_said(&["a token is required"]);
    let mut command =
        job.scratch.command(&format!("{} --out m --workers {}", job.line, worker.address));
    command.env("COGENT_TOKEN", "open-sesame");
    job.finish(Process::start(command));
}

#[test]
fn a_worker_without_a_guard_listens_on_loopback_alone() {
    let scratch = Scratch::new();
    scratch.write("empty", "\n");
    write_certificates(&scratch, "ours");
    scratch.refuse("worker --listen 0.0.0.0:0", &["--insecure"]);
    scratch.refuse("worker --listen 0.0.0.0:0 --token-file empty", &["the token is empty"]);
    scratch.refuse(
        "worker --listen 0.0.0.0:0 --tls-cert ours.crt --tls-key ours.key",
        &["--insecure"],
    );
    scratch.refuse(
        "worker --listen 127.0.0.1:0 --tls-cert ours.key --tls-key ours.key",
        &["ours.key", "certificate in PEM"],
    );
}

/// An authority in `NAME-ca.crt`, and a certificate that it signed for `workers.test`.
fn write_certificates(scratch: &Scratch, name: &str) {
    let mut authority = CertificateParams::default();
    authority.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    authority.distinguished_name.push(rcgen::DnType::CommonName, name);
    let authority = CertifiedIssuer::self_signed(authority, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new(["workers.test".into()])
        .unwrap()
        .signed_by(&key, &authority)
        .unwrap();
    scratch.write(&format!("{name}-ca.crt"), authority.pem());
    scratch.write(&format!("{name}.crt"), certificate.pem());
    scratch.write(&format!("{name}.key"), key.serialize_pem());
}

#[test]
fn certificates_are_checked_both_ways() {
    let job = Job::with(BRIEF);
    ["ours", "theirs"].iter().for_each(|name| write_certificates(&job.scratch, name));
    let (identity, trust) =
        ("--tls-cert ours.crt --tls-key ours.key", "--tls-ca ours-ca.crt --tls-name workers.test");
    let (plain_tls, mutual) =
        (job.worker(identity), job.worker(&format!("{identity} --tls-ca ours-ca.crt")));
    let refusals = [
        (&plain_tls, "--tls-ca theirs-ca.crt --tls-name workers.test".into(), "certificate"),
        (&plain_tls, "--tls-ca ours-ca.crt".into(), "not valid for name"),
        (&plain_tls, String::new(), "TLS"),
        (&mutual, trust.into(), "ertificate"),
        (&mutual, format!("{trust} --tls-cert theirs.crt --tls-key theirs.key"), "TLS"),
    ];
    for (worker, flags, message) in refusals {
        job.start(&[&worker.address], &format!("{flags} --wait-timeout 2"))
            .expect(1)
            .assert_said(&[&worker.address, message]);
    }
    job.finish(job.start(&[&plain_tls.address], trust));
    job.finish(job.start(&[&mutual.address], &format!("{trust} {identity}")));
}

#[test]
fn a_worker_reads_files_only_under_its_data_root() {
    let job = Job::with(BRIEF);
    let scratch = &job.scratch;
    for store in ["root/store", "root/linked", "root-not/store"] {
        scratch.run(&format!("shard data/train.csv --out {store}"));
    }
    std::fs::remove_file(scratch.path("root/linked/shard-0000.bin")).unwrap();
    std::os::unix::fs::symlink(
        scratch.path("root-not/store/shard-0000.bin"),
        scratch.path("root/linked/shard-0000.bin"),
    )
    .unwrap();
    let (rooted, rootless) = (job.worker("--data-root root"), job.worker(""));
    let start = |store, worker: &Worker| {
        scratch.spawn(&format!(
            "complete {store} {BRIEF} --json --out m --shared-store --workers {}",
            worker.address
        ))
    };
    start("root/store", &rootless).expect(1).assert_said(&["no --data-root"]);
    for store in ["root-not/store", "root/../root-not/store", "root/linked"] {
        start(store, &rooted)
            .expect(1)
            .assert_said(&["not a file under this worker's --data-root"]);
    }
    job.finish(start("root/store", &rooted));
}

#[test]
fn shards_past_a_workers_budget_go_elsewhere_or_are_refused() {
    let job = Job::with(BRIEF);
    let (small, large) = (job.worker("--memory-budget 150k"), job.worker("--memory-budget 10M"));
    job.start(&[&small.address], "")
        .expect(1)
        .assert_said(&["no worker has room", "--memory-budget of 150000"]);
    assert!(job.finish(job.start(&[&small.address, &large.address], "")).1.contains("is full"));
}

#[test]
fn two_coordinators_share_workers_without_meeting() {
    let (first, second) = (Job::new(), Job::with("--weighting 0 --seed 5"));
    assert_ne!(first.undisturbed, second.undisturbed);
    let [a, b] = first.workers();
    let runs = [&first, &second].map(|job| (job, job.start(&[&a.address, &b.address], "")));
    runs.into_iter().for_each(|(job, run)| drop(job.finish(run)));
}

#[test]
fn links_between_workers_have_the_token_and_the_certificates() {
    let job = Job::wide("");
    write_certificates(&job.scratch, "ours");
    job.scratch.write("token", "open-sesame");
    let (identity, trust) =
        ("--tls-cert ours.crt --tls-key ours.key --token-file token", "--tls-ca ours-ca.crt");
    for guards in [identity.to_string(), format!("{identity} {trust}")] {
        let [a, b] = [(); 2].map(|()| job.worker(&guards));
        let ended = job
            .start(
                &[&a.address, &b.address],
                &format!("{identity} {trust} --tls-name workers.test"),
            )
            .expect(0);
        assert!(number(&ended.summary(), "peer_bytes") > 1e6 && !ended.log.contains("as a star"));
        assert_eq!(job.scratch.model("m"), job.undisturbed);
    }
    let (guarded, open) = (job.worker("--token-file token"), job.worker(""));
    let (_, log) = job.finish(job.start(&[&guarded.address, &open.address], "--token-file token"));
    assert!(log.contains("as a star") && log.contains("a token is required"), "{log}");
}

#[test]
fn a_self_signed_certificate_is_called_that() {
    let job = Job::with(BRIEF);
    // As `openssl req -x509` makes it: an authority, which stands for the worker too.
    let (key, mut own) =
        (KeyPair::generate().unwrap(), CertificateParams::new(["workers.test".into()]).unwrap());
    own.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    job.scratch.write("own.crt", own.self_signed(&key).unwrap().pem());
    job.scratch.write("own.key", key.serialize_pem());
    let worker = job.worker("--tls-cert own.crt --tls-key own.key");
    let ended = job.start(&[&worker.address], "--tls-ca own.crt --tls-name workers.test").expect(1);
    ended.assert_said(&["is self-signed", "a separate authority", "deployment.md"]);
}

#[test]
fn the_budget_counts_the_scratch_space_of_a_pass() {
    // The shards and the columns fit, and the gradients beside them do not.
    let job = Job::wide("--lambda 1 --block 64 --max-rank 64");
    let worker = job.worker("--memory-budget 6M");
    job.start(&[&worker.address], "--wait-timeout 0.1")
        .expect(1)
        .assert_said(&["--memory-budget of 6000000"]);
    job.finish(job.start(&[&job.worker("--memory-budget 30M").address], ""));
}
