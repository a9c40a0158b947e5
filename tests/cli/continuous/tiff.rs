//! TIFF files in the forms that cameras and their software write, built byte by byte.

#[derive(Clone, Copy, Default)]
pub(super) struct Form {
    pub(super) big_endian: bool,
    pub(super) big_tiff: bool,
    pub(super) float: bool,
    pub(super) packed: bool,
    /// One directory describes all the frames, as in ImageJ's largest files.
    pub(super) image_j: bool,
    /// In place of ImageJ's. If it is empty, MetaMorph's tag counts the frames.
    pub(super) description: Option<&'static str>,
    /// In place of "black is zero".
    pub(super) photometric: Option<u64>,
}

impl Form {
    fn number(self, value: u64, bytes: usize) -> Vec<u8> {
        let mut digits = value.to_le_bytes()[..bytes].to_vec();
        if self.big_endian {
            digits.reverse();
        }
        digits
    }

    fn pixels(self, frame: &[f32]) -> Vec<u8> {
        let sample = |&value: &f32| match self.float {
            true => self.number(value.to_bits().into(), 4),
            false => self.number(value as u64, 2),
        };
        let bytes: Vec<u8> = frame.iter().flat_map(sample).collect();
        let literal = |run: &[u8]| [&[run.len() as u8 - 1], run].concat();
        if self.packed { bytes.chunks(16).flat_map(literal).collect() } else { bytes }
    }

    /// A file of frames, each of which claims to have these rows and columns.
    pub(super) fn file(self, (rows, cols): (u64, u64), frames: &[Vec<f32>]) -> Vec<u8> {
        let wide = if self.big_tiff { 8 } else { 4 };
        let mut file = if self.big_endian { b"MM".to_vec() } else { b"II".to_vec() };
        let head: &[u64] = if self.big_tiff { &[43, 8, 0] } else { &[42] };
        file.extend(head.iter().flat_map(|&word| self.number(word, 2)));
        let description = format!("ImageJ=1.54\nimages={}\n\0", frames.len());
        let description = self.description.map_or(description, |text| format!("{text:8}\0"));
        for frames in frames.chunks(if self.image_j { frames.len() } else { 1 }) {
            // The link to the directory, its text, the pixels, and then the directory.
            let data: Vec<u8> = frames.iter().flat_map(|frame| self.pixels(frame)).collect();
            let counter = if self.big_tiff { 8 } else { 2 };
            let text = (file.len() + wide) as u64;
            let start = text + description.len() as u64;
            let directory = start + data.len() as u64;
            file.extend(self.number(directory, wide));
            file.extend(description.bytes().chain(data.iter().copied()));
            let mut entries = vec![
                (256, 4, 1, cols),
                (257, 4, 1, rows),
                (258, 3, 1, if self.float { 32 } else { 16 }),
                (259, 3, 1, if self.packed { 32773 } else { 1 }),
                (262, 3, 1, self.photometric.unwrap_or(1)),
                (270, 2, description.len() as u64, text),
                (273, 4, 1, start),
                (278, 4, 1, rows),
                (279, 4, 1, (data.len() / frames.len()) as u64),
                (339, 3, 1, if self.float { 3 } else { 1 }),
            ];
            entries.extend((self.description == Some("")).then_some((
                33629,
                4,
                frames.len() as u64,
                start,
            )));
            file.extend(self.number(entries.len() as u64, counter));
            for (tag, kind, count, value) in entries {
                let mut value = self.number(value, [wide, 2, 4][kind as usize - 2]);
                value.resize(wide, 0);
                file.extend(
                    [self.number(tag, 2), self.number(kind, 2), self.number(count, wide), value]
                        .concat(),
                );
            }
        }
        file.extend(self.number(0, wide));
        file
    }
}
