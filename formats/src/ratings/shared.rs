//! The coordinator's part of shared input: it cuts the files into portions without parsing them,
//! and outlines the matrix from what workers found there.

use std::{collections::HashSet, path::PathBuf};

use cogent_common::{Error, PathContext, Result, completion::UNSEEN, well_formed};

use super::{
    Feed, Outline, ReadOptions,
    collect::{Collector, check_shards},
    feed::warn_of_missing,
};
use crate::{
    ids::{Id, LITERAL_KEYS},
    input::{files_in, is_divisible, share},
    intake::{IdCounts, Note, Numbering, Portion, Scan, Survey},
    text::asked_encoding,
};

// These two values are judgements that no measurement on record supports.
/// The input is cut into about this many portions, which are from 64 KiB to 32 MiB.
const PORTIONS: u64 = 1024;
const PORTION_BYTES: (u64, u64) = (64 << 10, 32 << 20);

/// Files of ratings that workers read.
pub struct SharedInput {
    paths: Vec<PathBuf>,
    options: ReadOptions,
    shards: Option<usize>,
    /// In the order of the input, each with its size.
    portions: Vec<(Portion, u64)>,
}

/// What the workers' scans came to.
pub enum Surveyed {
    Outlined(Outline),
    /// The input can only be read in order, for this reason.
    Obstructed(String),
}

impl SharedInput {
    /// Cuts up files, or folders of them, for a matrix of this many `shards`. A partitioned folder
    /// cannot be.
    pub fn new(
        paths: &[PathBuf],
        options: &ReadOptions,
        shards: Option<usize>,
    ) -> Result<Option<Self>> {
        check_shards(shards)?;
        let files = paths.iter().map(|path| files_in(path)).collect::<Result<Vec<_>>>()?.concat();
        if files.iter().any(|path| path.is_dir()) {
            return Ok(None);
        }
        let files = files.iter().map(|path| share(path)).collect::<Result<Vec<_>>>()?;
        let total: u64 = files.iter().map(|file| file.1).sum();
        let (size, mut portions) =
            ((total / PORTIONS).clamp(PORTION_BYTES.0, PORTION_BYTES.1), Vec::new());
        for (file, length) in files {
            if length <= size || !is_divisible(&file.path).reading(&file.path)? {
                portions.push((Portion { file, span: None }, length));
                continue;
            }
            for start in (0..length).step_by(size as usize) {
                let end = if start + size < length { start + size } else { u64::MAX };
                portions.push((
                    Portion { file: file.clone(), span: Some(start..end) },
                    size.min(length - start),
                ));
            }
        }
        Ok(Some(Self { paths: paths.into(), options: options.clone(), shards, portions }))
    }

    pub fn files(&self) -> impl Iterator<Item = &std::path::Path> {
        self.portions.iter().filter(|own| !own.0.follows()).map(|own| own.0.file.path.as_path())
    }

    pub fn portions(&self) -> usize {
        self.portions.len()
    }

    /// Cuts these portions into runs of about equal size: `parts` of them, or a multiple of that
    /// if each would be more than `most_bytes`.
    pub fn divide(&self, portions: &[usize], parts: usize, most_bytes: u64) -> Vec<Vec<usize>> {
        let size = |portion: usize| self.portions[portion].1.max(1);
        let total: u64 = portions.iter().map(|&portion| size(portion)).sum();
        let parts = (total.div_ceil(most_bytes) as usize).next_multiple_of(parts);
        let (mut runs, mut before) = (vec![Vec::new(); parts], 0);
        for &portion in portions {
            let middle = u128::from(before + size(portion) / 2);
            runs[(middle * parts as u128 / u128::from(total)) as usize].push(portion);
            before += size(portion);
        }
        runs.retain(|run| !run.is_empty());
        runs
    }

    /// What a worker needs in order to read these portions.
    pub fn scan(&self, portions: &[usize]) -> Scan {
        let portions = portions.iter().map(|&portion| self.portions[portion].0.clone()).collect();
        Scan { portions, options: self.options.clone(), encoding: asked_encoding() }
    }

    /// Takes in the surveys of all portions, in order, and tells the user what reading them would have.
    pub fn conclude(&self, surveys: &[&Survey]) -> Result<Surveyed> {
        let findings: Vec<_> = surveys.iter().flat_map(|survey| &survey.findings).collect();
        well_formed!(findings.len() == self.portions.len(), "survey: it is of other portions");
        let (mut lines, mut missing, mut fault) = (0, Vec::new(), None);
        for ((portion, _), finding) in self.portions.iter().zip(findings) {
            if !portion.follows() {
                lines = 0;
                missing.push((&portion.file.path, 0));
            }
            if let Some(obstacle) = &finding.obstacle {
                return Ok(Surveyed::Obstructed(obstacle.clone()));
            } else if let Some(found) = &finding.fault {
                fault = Some(crate::intake::Fault {
                    line: found.line.map(|line| lines + line),
                    ..found.clone()
                });
                break;
            }
            lines += finding.lines;
            missing.last_mut().into_iter().for_each(|of_file| of_file.1 += finding.missing);
        }
        let mut told = HashSet::new();
        for note in
            surveys.iter().flat_map(|survey| &survey.notes).filter(|&note| told.insert(note))
        {
            match note {
                Note { is_warning: true, text } => tracing::warn!("{text}"),
                Note { text, .. } => tracing::info!("{text}"),
            }
        }
        fault.map_or(Ok(()), Err)?;
        missing.into_iter().for_each(|(path, count)| warn_of_missing(path, count));

        let (collector, feed) = (Collector::default(), Feed::Files(&self.paths, &self.options));
        for (side, ids) in surveys.iter().flat_map(|survey| [(0, &survey.rows), (1, &survey.cols)])
        {
            let keys = listed(ids)?.map(|id| collector.keys[side].key_of(id));
            let keys = keys
                .collect::<Result<Vec<u32>, _>>()
                .map_err(|cause| Error::input(feed.name(), cause))?;
            let last = keys.iter().copied().max().unwrap_or(0);
            collector.count(
                side,
                last,
                keys.into_iter().zip(ids.counts.iter().copied()),
                feed.name(),
            )?;
        }
        collector.outline(self.shards).map(Surveyed::Outlined).ok_or_else(|| feed.no_ratings())
    }

    /// Where the entries of a scan belong, if those of the `wanted` shards are to be kept.
    pub fn numbering(
        &self,
        outline: &Outline,
        survey: &Survey,
        wanted: &[usize],
    ) -> Result<Numbering> {
        let indices = |side: usize, ids| -> Result<Vec<u32>> {
            Ok(listed(ids)?.map(|id| outline.ids[side].index_of(id)).collect())
        };
        let (rows, cols) = (indices(0, &survey.rows)?, indices(1, &survey.cols)?);
        let is_faulty =
            survey.findings.iter().any(|found| found.fault.is_some() || found.obstacle.is_some());
        if is_faulty || rows.contains(&UNSEEN) || cols.contains(&UNSEEN) {
            return Err(Error::input(&self.paths[0], "changed during the run"));
        }
        let (transposed, boundaries) = (outline.transposed, outline.boundaries.clone());
        Ok(Numbering { rows, cols, transposed, boundaries, wanted: wanted.into() })
    }
}

fn listed(IdCounts { numbers, names, counts }: &IdCounts) -> Result<impl Iterator<Item = Id<'_>>> {
    let is_whole = numbers.len() + names.len() == counts.len();
    well_formed!(
        is_whole && numbers.iter().all(|&id| id < LITERAL_KEYS),
        "survey: its ids are not as counted"
    );
    let numbers = numbers.iter().map(|&number| Id::Number(number.into()));
    Ok(numbers.chain(names.iter().map(|name| Id::Text(name.as_bytes()))))
}
