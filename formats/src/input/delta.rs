//! The files of a Delta Lake table, which its log lists. The folder also holds older ones.
//!
//! Commits are replayed from the first, as the Delta Transaction Log Protocol has it. A table that
//! needs more of that protocol is refused.

use std::{
    collections::{BTreeMap, HashMap},
    path::{Component, Path},
};

use cogent_common::{Error, PathContext, Result};
use serde::Deserialize;

use super::folder::{Part, unescaped};

pub(super) const LOG: &str = "_delta_log";

/// Features that a table may ask of its readers, and that either change nothing here or are
/// refused where they are used.
const KNOWN_FEATURES: [&str; 6] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
];

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Action {
    add: Option<File>,
    remove: Option<File>,
    meta_data: Option<Metadata>,
    protocol: Option<Protocol>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct File {
    path: String,
    partition_values: Option<BTreeMap<String, Option<String>>>,
    deletion_vector: Option<serde::de::IgnoredAny>,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
struct Metadata {
    configuration: HashMap<String, Option<String>>,
    partition_columns: Vec<String>,
}

#[derive(Deserialize, Default)]
#[serde(rename_all = "camelCase", default)]
struct Protocol {
    min_reader_version: u32,
    reader_features: Option<Vec<String>>,
}

/// The files of the table's latest version, in the order in which they were added.
pub(super) fn parts(folder: &Path) -> Result<Vec<Part>> {
    let refusal = |what: &str| {
        let advice = "export it as Parquet";
        Error::input(folder, format!("is a Delta Lake table {what}, which is not read: {advice}"))
    };
    let log = folder.join(LOG);
    let (mut commits, mut latest) = (BTreeMap::new(), 0);
    for entry in log.read_dir().reading(&log)? {
        let path = entry.reading(&log)?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let Some((version, rest)) = name.split_once('.').filter(|name| name.0.len() == 20) else {
            continue;
        };
        if let Ok(version) = version.parse::<u64>() {
            latest = latest.max(version);
            commits.extend((rest == "json").then_some((version, path)));
        }
    }
    if commits.len().checked_sub(1) != Some(latest as usize) {
        return Err(refusal("whose log lacks some commits, or has them only in a checkpoint"));
    }

    let (mut live, mut metadata, mut protocol) =
        (HashMap::new(), Metadata::default(), Protocol::default());
    for (version, path) in commits {
        let text = std::fs::read(&path).reading(&path)?;
        let actions: Result<Vec<Action>, _> =
            serde_json::Deserializer::from_slice(&text).into_iter().collect();
        let actions = actions.map_err(|cause| {
            Error::input(&path, format!("is a damaged commit of a Delta Lake table: {cause}"))
        })?;
        // A commit's actions have no order, and one that removes a file may also add it anew.
        for file in actions.iter().filter_map(|action| action.remove.as_ref()) {
            live.remove(&unescaped(&file.path));
        }
        for (line, action) in actions.into_iter().enumerate() {
            live.extend(action.add.map(|file| (unescaped(&file.path), ((version, line), file))));
            metadata = action.meta_data.unwrap_or(metadata);
            protocol = action.protocol.unwrap_or(protocol);
        }
    }
    let is_known = |feature: &String| KNOWN_FEATURES.contains(&feature.as_str());
    let mapping = metadata.configuration.remove("delta.columnMapping.mode").flatten();
    if protocol.min_reader_version > 3 || !protocol.reader_features.iter().flatten().all(is_known) {
        return Err(refusal("with newer features"));
    } else if mapping.is_some_and(|mode| mode != "none") {
        return Err(refusal("with column mapping"));
    }
    let mut live = Vec::from_iter(live);
    live.sort_by_key(|(_, (order, _))| *order);
    let part = |(name, (_, file)): (String, (_, File))| {
        let is_inside = Path::new(&name).components().all(|x| matches!(x, Component::Normal(_)));
        if file.deletion_vector.is_some() {
            return Err(refusal("with deletion vectors"));
        } else if !is_inside || file.path.contains(":/") {
            return Err(refusal("with files outside its folder"));
        }
        let values = file.partition_values.unwrap_or_default().into_iter();
        let mut keys = Vec::from_iter(values.map(|(key, value)| (key, value.unwrap_or_default())));
        keys.sort_by_key(|(key, _)| metadata.partition_columns.iter().position(|own| own == key));
        Ok(Part { path: folder.join(name), keys })
    };
    live.into_iter().map(part).collect()
}
