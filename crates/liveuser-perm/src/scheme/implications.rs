use super::RightInfo;

/// The implications that count, in two short lists.
///
/// Resolving one user can follow hundreds of them. By way of each [`RightInfo`], every step would be
/// two trips to memory.
#[derive(Debug, Default)]
pub(crate) struct Implications {
    /// By slot, where its part of `implied` starts. One more says where the last part ends.
    starts: Vec<u32>,
    implied: Vec<u32>,
}

impl Implications {
    /// Those among `rights`, which are by slot.
    pub(super) fn new(rights: &[Option<RightInfo>]) -> Self {
        let mut starts = vec![0];
        let mut implied = Vec::new();
        for right in rights {
            if let Some(right) = right.as_ref().filter(|right| right.has_implied) {
                implied.extend(&right.implies);
            }
            starts.push(implied.len() as u32);
        }
        Self { starts, implied }
    }

    /// The slots that the right in `slot` directly implies.
    pub(crate) fn of(&self, slot: u32) -> &[u32] {
        let Some(&[start, end, ..]) = self.starts.get(slot as usize..) else { return &[] };
        self.implied.get(start as usize..end as usize).unwrap_or_default()
    }
}
