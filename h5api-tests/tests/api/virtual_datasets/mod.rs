//! Reads of virtual datasets.

mod growing;
mod lookup;
mod mappings;

use std::path::Path;

use crate::support::*;

/// The creation list of a virtual dataset, as it is put together.
struct Layout {
    spec: Spec,
    dcpl: Id,
}

impl Layout {
    fn new(spec: Spec) -> Self {
        let dcpl = spec.creation_list();
        h5!(H5Pset_layout(*dcpl, H5D_layout_t::H5D_VIRTUAL));
        Self { spec, dcpl }
    }

    /// Shows `taken` of the dataset `name`, which `source` describes, at `placed`.
    fn map(&self, placed: &Selection, (file, name): (&str, &str), source: &Spec, taken: &Selection) -> &Self {
        let (own, other) = (self.spec.space(), source.space());
        placed.apply(*own);
        taken.apply(*other);
        h5!(H5Pset_virtual(*self.dcpl, *own, c_string(file).as_ptr(), c_string(name).as_ptr(), *other));
        self
    }

    fn create_in(&self, file: &File) {
        let (name, space) = (c_string(DATA), self.spec.space());
        drop(Id(h5!(H5Dcreate2(
            *file.id,
            name.as_ptr(),
            self.spec.datatype,
            *space,
            H5P_DEFAULT,
            *self.dcpl,
            H5P_DEFAULT
        ))));
    }

    fn create(&self, path: &Path) {
        self.create_in(&Access::native().latest_format().create(path));
    }
}

fn make_source(path: &Path, spec: &Spec, seed: u64) {
    Access::native().latest_format().create(path).create_dataset(DATA, spec).write_sample(&Transfer::whole(), seed);
}

/// Makes `main.h5`, which shows `files` sources of `frames` frames each, one after another.
fn series(sandbox: &Sandbox, files: u64, frames: u64, [rows, columns]: [u64; 2]) -> std::path::PathBuf {
    let source = Spec::ints(&[frames, rows, columns]).chunked(&[1, rows, columns]).compressed();
    let layout = Layout::new(Spec::ints(&[files * frames, rows, columns]));
    for file in 0..files {
        let name = format!("{file}.h5");
        make_source(&sandbox.path(&name), &source, file);
        layout.map(&block(&[file * frames, 0, 0], &source.shape), (&name, DATA), &source, &Selection::All);
    }
    layout.create(&sandbox.path("main.h5"));
    sandbox.path("main.h5")
}
