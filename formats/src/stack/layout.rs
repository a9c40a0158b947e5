//! What a file's description says of its planes: how many there are, and each one's channel.

use std::collections::BTreeMap;

use quick_xml::{
    Reader,
    events::{BytesStart, Event},
};
use serde_json::Value;

#[derive(Debug, PartialEq)]
pub(super) struct Layout {
    /// The planes, where the description counts them.
    pub(super) planes: Option<u64>,
    pub(super) channels: u64,
    /// The planes in a row that have one channel.
    run: u64,
    /// The channels of the planes that are listed one by one.
    listed: BTreeMap<u64, u64>,
}

const PLAIN: Layout = Layout { planes: None, channels: 1, run: 1, listed: BTreeMap::new() };

fn product(mut sizes: impl Iterator<Item = u64>) -> u64 {
    sizes.try_fold(1u64, u64::checked_mul).unwrap_or(u64::MAX).max(1)
}

fn attribute(element: &BytesStart, name: &str) -> Option<String> {
    Some(element.try_get_attribute(name).ok()??.value.to_string())
}

impl Layout {
    /// The layout of the file with this `name`, which has this many `samples` in a pixel.
    pub(super) fn of(description: &str, name: &str, samples: u64) -> Self {
        let found = match description.trim_start().as_bytes() {
            [b'{', ..] => Self::of_tifffile(description, samples),
            [b'<', ..] => Self::of_ome(description, name, samples),
            _ => description.starts_with("ImageJ").then(|| Self::of_image_j(description)),
        };
        found.unwrap_or(PLAIN)
    }

    fn of_image_j(description: &str) -> Self {
        let number = |key| {
            description.lines().find_map(|line| line.strip_prefix(key)?.trim().parse::<u64>().ok())
        };
        Self {
            planes: number("images="),
            channels: number("channels=").unwrap_or(1).max(1),
            ..PLAIN
        }
    }

    fn of_tifffile(description: &str, samples: u64) -> Option<Self> {
        let fields: Value = serde_json::from_str(description).ok()?;
        let shape =
            fields["shape"].as_array()?.iter().map(Value::as_u64).collect::<Option<Vec<_>>>()?;
        let outer = &shape[..shape.len().checked_sub(2 + usize::from(samples > 1))?];
        let axis = fields["axes"]
            .as_str()
            .and_then(|axes| axes.find('C'))
            .filter(|&axis| axis < outer.len());
        Some(Self {
            planes: (fields["truncated"] == true).then(|| product(outer.iter().copied())),
            channels: axis.map_or(1, |axis| outer[axis].max(1)),
            run: axis.map_or(1, |axis| product(outer[axis + 1..].iter().copied())),
            ..PLAIN
        })
    }

    fn of_ome(description: &str, name: &str, samples: u64) -> Option<Self> {
        let (mut reader, mut layout) = (Reader::from_str(description), None);
        let (mut own_id, mut listed, mut plane, mut is_in_id) =
            (None, BTreeMap::new(), None, false);
        loop {
            let event = reader.read_event().ok()?;
            match &event {
                Event::Start(element) | Event::Empty(element) => {
                    let number = |key: &str| attribute(element, key)?.parse::<u64>().ok();
                    let tag = element.name().0.rsplit(':').next().unwrap_or_default();
                    if matches!(tag, "TiffData" | "Plane" | "Pixels") {
                        listed.extend(plane.take());
                    }
                    match tag {
                        "OME" => own_id = attribute(element, "UUID"),
                        "Pixels" if layout.is_none() => {
                            let order = attribute(element, "DimensionOrder")?;
                            let before = order.chars().skip(2).take_while(|&axis| axis != 'C');
                            let run = product(
                                before.map(|axis| number(&format!("Size{axis}")).unwrap_or(1)),
                            );
                            layout = Some(Self {
                                channels: (number("SizeC")? / samples).max(1),
                                run,
                                ..PLAIN
                            });
                        }
                        "TiffData" if number("PlaneCount").is_none_or(|count| count == 1) => {
                            plane = number("IFD").map(|at| (at, number("FirstC").unwrap_or(0)));
                        }
                        // A plane of another file is named by that file's id, or failing that its name.
                        "UUID" if own_id.is_some() => is_in_id = matches!(event, Event::Start(_)),
                        "UUID" => {
                            plane = plane.filter(|_| {
                                attribute(element, "FileName").is_none_or(|file| file == name)
                            })
                        }
                        _ => {}
                    }
                }
                Event::Text(id) if std::mem::take(&mut is_in_id) => {
                    plane = plane.filter(|_| own_id.as_deref() == Some(id.trim()))
                }
                Event::Eof => {
                    return layout.map(|layout| Self {
                        listed: listed.into_iter().chain(plane).collect(),
                        ..layout
                    });
                }
                _ => {}
            }
        }
    }

    /// A plane's channel. Both count from 0.
    pub(super) fn channel(&self, plane: u64) -> u64 {
        self.listed.get(&plane).copied().unwrap_or(plane / self.run % self.channels)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn channels(description: &str) -> Vec<u64> {
        let layout = Layout::of(description, "a.tif", 1);
        (0..6).map(|plane| layout.channel(plane)).collect()
    }

    #[test]
    fn each_writers_order_of_planes_is_followed() {
        let ome = |order: &str, id: &str, planes: &str| {
            format!(
                r#"<?xml version="1.0"?><OME {id}><Image Name="µ"><Pixels DimensionOrder="{order}" SizeZ="1" SizeC="2" SizeT="3">{planes}</Pixels></Image></OME>"#
            )
        };
        assert_eq!(channels("ImageJ=1.54\nimages=6\nchannels=3\n"), [0, 1, 2, 0, 1, 2]);
        assert_eq!(channels(r#"{"shape": [2, 3, 8, 8], "axes": "CTYX"}"#), [0, 0, 0, 1, 1, 1]);
        assert_eq!(channels(r#"{"shape": [2, 3, 8, 8]}"#), [0; 6]);
        assert_eq!(
            channels(&ome("XYZCT", "", r#"<TiffData IFD="0" PlaneCount="6"/>"#)),
            [0, 1, 0, 1, 0, 1]
        );
        assert_eq!(channels(&ome("XYZTC", "", "<TiffData/>")), [0, 0, 0, 1, 1, 1]);
        // A file for each channel, each of which describes both.
        let plane = |k: u64| {
            let (file, at, channel) = (["b", "a"][k as usize / 6], k % 6, k / 6);
            format!(
                r#"<TiffData IFD="{at}" FirstC="{channel}" PlaneCount="1"><UUID FileName="{file}.tif">urn:{file}</UUID></TiffData>"#
            )
        };
        let planes: String = (0..12).rev().map(plane).collect();
        assert_eq!(channels(&ome("XYCZT", "", &planes)), [1; 6]);
        assert_eq!(channels(&ome("XYCZT", r#"UUID="urn:b""#, &planes)), [0; 6]);
    }
}
