//! A job's workers: running ones, or children of this process.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use cogent_common::{
    PathContext, Result, require,
    shards::{Shards, Source},
};
use cogent_coordinator::{
    Metrics, Monitor,
    cluster::{self, Cluster},
};
use cogent_formats::{
    input::common_root,
    ratings::{Outline, SharedInput},
};
use cogent_proto::{
    access::{TlsFiles, Token},
    metrics::Server,
};
use cogent_worker::simd;

use super::{
    AccessOptions, RunOptions,
    children::Children,
    seconds,
    threads::{MOST_AT_ONCE, cores},
};

pub(super) struct Workers {
    config: cluster::Config,
    /// The workers, from their survey of the input until shards are placed on them.
    surveyors: Option<Cluster>,
    children: Option<Children>,
}

impl Workers {
    /// The workers that the options ask for, if any, and the server of the monitor's metrics.
    pub(super) fn of(
        options: &RunOptions,
        monitor: &mut Monitor,
    ) -> Result<(Option<Self>, Option<Server>)> {
        let (metrics, server) = options.metrics.as_deref().map(Metrics::serve).transpose()?.unzip();
        server
            .iter()
            .for_each(|server| tracing::info!("metrics at http://{}/metrics", server.address));
        monitor.metrics = metrics.unwrap_or_default();
        let config = cluster_config(options, &monitor.metrics)?;
        Ok((config.map(|config| Self { config, surveyors: None, children: None }), server))
    }

    /// Waits for the workers. Local ones may read the `shared` files.
    fn gather(&mut self, options: &RunOptions, shared: Vec<&Path>) -> Result<Cluster> {
        if let Some(cluster) = self.surveyors.take() {
            return Ok(cluster);
        }
        let config = &mut self.config;
        if let Some(count) = options.local_workers {
            let program: PathBuf = options
                .worker_program
                .clone()
                .map_or_else(std::env::current_exe, Ok)
                .reading("cogent")?;
            let (threads, root) =
                (options.threads.unwrap_or((cores() / count).max(1)), common_root(shared)?);
            let children = Children::start(&program, count, threads, root.as_deref(), config.wait)?;
            (config.workers, config.token) =
                (children.addresses.clone(), Some(children.token.clone()));
            self.children = Some(children);
        }
        Cluster::start(config)
    }

    pub(super) fn survey(
        &mut self,
        options: &RunOptions,
        input: SharedInput,
    ) -> Result<Option<Arc<Outline>>> {
        let cluster = self.gather(options, input.files().collect())?;
        self.surveyors.insert(cluster).survey(input)
    }

    pub(super) fn place(
        &mut self,
        options: &RunOptions,
        source: Arc<dyn Source>,
        shared: Option<&Path>,
    ) -> Result<Box<dyn Shards>> {
        self.gather(options, shared.into_iter().collect())?.place(source)
    }
}

impl AccessOptions {
    pub(crate) fn token(&self) -> Result<Option<Token>> {
        Token::find(self.token_file.as_deref())
    }

    pub(crate) fn tls(&self) -> TlsFiles<'_> {
        TlsFiles {
            certificate: self.tls_cert.as_deref(),
            key: self.tls_key.as_deref(),
            authority: self.tls_ca.as_deref(),
        }
    }
}

fn cluster_config(options: &RunOptions, metrics: &Metrics) -> Result<Option<cluster::Config>> {
    let simd = simd::name()?;
    let RunOptions { workers, local_workers, access, .. } = options;
    require!(
        workers.is_empty() || local_workers.is_none(),
        "give only one of --workers and --local-workers"
    );
    let named = workers.iter().collect::<std::collections::BTreeSet<_>>().len();
    let count = local_workers.unwrap_or(named);
    require!(
        local_workers.is_none() || (1..=MOST_AT_ONCE).contains(&count),
        "--local-workers must be from 1 to {MOST_AT_ONCE}"
    );
    if count == 0 {
        return Ok(None);
    }
    let quorum = options.min_workers.unwrap_or(count);
    require!(
        quorum >= 1 && local_workers.is_none_or(|count| quorum <= count),
        "--min-workers must be from 1 to the number of workers"
    );
    let remote = local_workers.is_none();
    Ok(Some(cluster::Config {
        workers: workers.clone(),
        quorum,
        patience: seconds("worker-timeout", options.worker_timeout.unwrap_or(5.0), 0.1)?,
        wait: seconds("wait-timeout", options.wait_timeout.unwrap_or(60.0), 0.1)?,
        pass_deadline: seconds("pass-timeout", options.pass_timeout.unwrap_or(86_400.0), 0.001)?,
        token: if remote { access.token()? } else { None },
        tls: if remote { access.tls().of_coordinator()? } else { Default::default() },
        tls_name: options.tls_name.clone(),
        simd,
        star: options.star,
        metrics: metrics.clone(),
        interrupt: options.interrupt.clone(),
    }))
}
