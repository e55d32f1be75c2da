//! What is kept of a virtual dataset's sources from read to read.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Attachment, Catalog};
use crate::dataset::{Bounds, Mappings, Native, Place};
use crate::host;
use crate::reason::Reason;
use crate::space::{BoxTree, Space, boxes_meet};
use crate::transfer::{Lease, Procession};

/// A source that a read has used. It counts as one more handle of its dataset.
pub(super) struct Source {
    pub(super) attachment: Attachment,
    pub(super) lease: Lease,
    /// Closing a writable one could write.
    is_read_only: bool,
}

pub(super) struct Sources {
    catalog: &'static Catalog,
    /// The mappings that never change, by their bounds, and the others.
    fixed: BoxTree<usize>,
    unlimited: Vec<usize>,
    /// The virtual and the source selections of the former, as far as they have been needed.
    selections: [HashMap<Place, Space>; 2],
    prefix: Option<Vec<u8>>,
    used: HashMap<Place, Source>,
    /// Set when the last source opened has left the process few descriptors.
    pub(super) is_short_of_descriptors: bool,
    pub(super) procession: Procession,
}

#[derive(Clone, Copy)]
pub(super) enum Side {
    Virtual,
    Source,
}

impl Sources {
    pub(super) fn new(catalog: &'static Catalog, mappings: &Mappings, rank: usize) -> Result<Box<Self>, Reason> {
        let (unlimited, fixed): (Vec<_>, Vec<_>) = (0..mappings.len()).partition(|&each| mappings.is_unlimited(each));
        let with_bounds = |each| Some(mappings.bounds(Place::of(each)).transpose()?.map(|bounds| (bounds, each)));
        Ok(Box::new(Self {
            catalog,
            fixed: BoxTree::new(rank, fixed.into_iter().filter_map(with_bounds).collect::<Result<_, _>>()?),
            unlimited,
            selections: Default::default(),
            prefix: None,
            used: HashMap::new(),
            is_short_of_descriptors: false,
            procession: Procession::default(),
        }))
    }

    /// The sources whose bounds meet `bounds`, in order.
    pub(super) fn meeting(&self, mappings: &Mappings, bounds: &Bounds) -> Result<Vec<Place>, Reason> {
        let mut places: Vec<_> = self.fixed.meeting(bounds).into_iter().map(Place::of).collect();
        for &mapping in &self.unlimited {
            for place in mappings.sources_near(mapping, bounds)? {
                places.extend(mappings.bounds(place)?.filter(|own| boxes_meet(own, bounds)).map(|_| place));
            }
        }
        places.sort_unstable();
        Ok(places)
    }

    /// One of the selections of a source that [`Self::meeting`] gave. For its own side, the source must be open.
    pub(super) fn selection(&mut self, mappings: &Mappings, place: Place, side: Side) -> Result<Space, Reason> {
        let known = &mut self.selections[side as usize];
        if let Some(selection) = known.get(&place) {
            return Ok(selection.clone());
        }
        let selection = match side {
            Side::Virtual => mappings.virtual_selection(place)?,
            Side::Source => mappings.source_selection(place)?,
        };
        let selection =
            if selection.rank() == 0 { selection } else { selection.as_hyperslab().ok_or(Reason::Virtual)? };
        if mappings.is_fixed(place) {
            known.insert(place, selection.clone());
        }
        Ok(selection)
    }

    /// `None` if the source is missing. Like HDF5, the next read looks for it again.
    pub(super) fn open(&mut self, mappings: &Mappings, place: Place) -> Result<Option<Native>, Reason> {
        let mut opened = mappings.opened(place);
        if opened.is_none() {
            let prefix = self.prefix.take().map_or_else(|| mappings.prefix(), Ok)?;
            opened = mappings.open(place, self.prefix.insert(prefix))?;
        }
        let Some(native) = opened else { return Ok(None) };
        // Another connector's refresh may have opened it anew.
        let key = native.key()?;
        if self.used.get(&place).and_then(|source| source.attachment.dataset()).is_none_or(|known| known.key != key) {
            let file = self.catalog.files.facts(&native, key.file)?;
            self.is_short_of_descriptors |= file.descriptor.is_some_and(crate::io::File::shows_shortage);
            let attachment = self.catalog.attach(&native);
            let old = self
                .used
                .insert(place, Source { attachment, lease: Lease::default(), is_read_only: !file.is_writable });
            old.inspect(|old| self.catalog.detach(&old.attachment));
        }
        Ok(Some(native))
    }

    /// For a source that [`Self::open`] has given.
    pub(super) fn get(&self, place: Place) -> &Source {
        &self.used[&place]
    }

    /// Closes the sources that no transfer is using. HDF5 would keep them all, and take those for missing that it then
    /// has no descriptor for.
    pub(super) fn close_idle(&mut self, mappings: &Mappings) -> host::Result<()> {
        self.is_short_of_descriptors = false;
        let is_idle = |_: &Place, source: &mut Source| source.is_read_only && Arc::get_mut(&mut source.lease).is_some();
        self.used.extract_if(is_idle).try_for_each(|(place, source)| {
            self.catalog.detach(&source.attachment);
            // SAFETY: no job has a lease, and detaching has stopped reading ahead unless another handle holds the file.
            unsafe { mappings.close(place) }
        })
    }

    pub(super) fn invalidate(&self) {
        self.used.values().for_each(|source| source.attachment.invalidate());
    }
}

impl Drop for Sources {
    fn drop(&mut self) {
        self.used.values().for_each(|source| self.catalog.detach(&source.attachment));
    }
}
