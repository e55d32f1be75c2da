//! What is kept of a virtual dataset's sources from read to read.

use std::collections::HashMap;
use std::sync::Arc;

use super::anticipate::HeadStart;
use super::{Attachment, Catalog};
use crate::coherence::Stop;
use crate::dataset::{Bounds, Mappings, Native, Place, Side};
use crate::host;
use crate::io::File;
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
    /// The selections of each [`Side`], as far as they have been needed.
    selections: [HashMap<Place, Space>; 2],
    prefix: Option<Vec<u8>>,
    used: HashMap<Place, Source>,
    /// The same places, the latest last.
    arrivals: Vec<Place>,
    /// For the sources that a loop is heading for, even those that have given none.
    pub(super) head_starts: HashMap<Place, Option<HeadStart>>,
    /// Set when the last source opened has left the process few descriptors.
    pub(super) is_short_of_descriptors: bool,
    pub(super) has_closed_any: bool,
    pub(super) procession: Procession,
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
            arrivals: Vec::new(),
            head_starts: HashMap::new(),
            is_short_of_descriptors: false,
            has_closed_any: false,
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
        if let Some(selection) = known.get(&place).filter(|known| known.selected() == mappings.selected(place, side)) {
            return Ok(selection.clone());
        }
        let selection = mappings.selection(place, side)?;
        let selection =
            if selection.rank() == 0 { selection } else { selection.as_hyperslab().ok_or(Reason::Virtual)? };
        known.insert(place, selection.clone());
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
            self.is_short_of_descriptors |= file.descriptor.is_some_and(File::is_among_the_last);
            let attachment = self.catalog.attach(&native);
            let old = self
                .used
                .insert(place, Source { attachment, lease: Lease::default(), is_read_only: !file.is_writable });
            match old {
                Some(old) => self.catalog.detach(&old.attachment),
                None => self.arrivals.push(place),
            }
        }
        Ok(Some(native))
    }

    /// For a source that [`Self::open`] has given.
    pub(super) fn get(&self, place: Place) -> &Source {
        &self.used[&place]
    }

    /// Closes up to `count` sources that no transfer is using, and says whether there were any. HDF5 would keep them all,
    /// and take those for missing that it then has no descriptor for.
    ///
    /// The latest go, so those that HDF5 would have had room for mostly stay.
    pub(super) fn close_idle(&mut self, mappings: &Mappings, count: usize) -> host::Result<bool> {
        (self.is_short_of_descriptors, self.has_closed_any) = (false, true);
        let is_idle = |source: &mut Source| source.is_read_only && Arc::get_mut(&mut source.lease).is_some();
        let latest = self.arrivals.iter().rev().copied();
        let idle: Vec<_> = latest.filter(|place| self.used.get_mut(place).is_some_and(is_idle)).take(count).collect();
        for &place in &idle {
            self.forget(place);
            // SAFETY: no job has a lease, and detaching has stopped reading ahead unless another handle holds the file.
            unsafe { mappings.close(place) }?;
        }
        Ok(!idle.is_empty())
    }

    /// Lets `look` use a source, and leaves it open only if it was. A file that is held open can be neither replaced nor
    /// written to, which the program may yet do before it reads from it.
    pub(super) fn look_at(
        &mut self,
        mappings: &Mappings,
        place: Place,
        look: impl FnOnce(&mut Self, Native) -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let before = mappings.opened(place).is_none().then(|| mappings.before_opening(place));
        let outcome = self
            .open(mappings, place)
            .map_err(Stop::from)
            .and_then(|source| source.map_or(Ok(()), |source| look(self, source)));
        if let Some(before) = before {
            self.forget(place);
            self.selections[Side::Source as usize].remove(&place);
            // SAFETY: no job was made for it, and what was ordered ahead has a descriptor of its own.
            unsafe { mappings.undo_opening(place, before) }?;
        }
        outcome
    }

    fn forget(&mut self, place: Place) {
        self.used.remove(&place).inspect(|source| self.catalog.detach(&source.attachment));
        self.arrivals.iter().rposition(|&other| other == place).map(|at| self.arrivals.remove(at));
    }

    /// How many mappings HDF5 would look at for any read.
    pub(super) fn always_visited(&self, mappings: &Mappings) -> usize {
        if mappings.are_in_tree() { self.unlimited.len() } else { mappings.len() }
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
