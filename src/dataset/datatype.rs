//! Imports datatypes from HDF5, and finds the conversion between two.

use std::ffi::c_uint;

use super::answer;
use crate::convert::{Conversion, Field, Form, HostTraits, Items, Label, Member, Order, Padding, Type};
use crate::host::abi::{self, Hid};
use crate::host::{self, Global, Host, Owned};
use crate::reason::Reason;

/// Types nested deeper than this are left to HDF5.
const DEEPEST: usize = 16;

/// The conversions of one host.
pub(crate) struct Conversions {
    host: &'static Host,
    traits: HostTraits,
    /// The predefined numeric types.
    numbers: Vec<(Type, Global)>,
}

fn predefined(host: &Host, ty: &Type) -> Option<Global> {
    let (kind, size, order) = match *ty {
        Type::Integer { size, signed, order } => (if signed { "STD_I" } else { "STD_U" }, size, order),
        Type::Float { size, order } => ("IEEE_F", size, order),
        _ => return None,
    };
    host.globals.number(&format!("{kind}{}{}", 8 * size, if order == Order::Big { "BE" } else { "LE" }))
}

impl Conversions {
    pub(crate) fn new(host: &'static Host) -> Self {
        let traits = HostTraits::new(host.version, move |src, dst, count, buffer| {
            let Some((from, to)) = predefined(host, src).zip(predefined(host, dst)) else { return false };
            let (background, bytes) = (std::ptr::null_mut(), buffer.as_mut_ptr().cast());
            buffer.len() >= count * src.size().max(dst.size())
                // SAFETY: the buffer holds `count` elements of either type.
                && host.quietly(|| unsafe { (host.api.H5Tconvert)(from.get(), to.get(), count, bytes, background, abi::H5P_DEFAULT) }) >= 0
        });
        let numbers = ([Order::Little, Order::Big].into_iter())
            .flat_map(|order| [4, 8, 2, 1].map(|size| (size, order)))
            .flat_map(|(size, order)| {
                let integer = |signed| Type::Integer { size, signed, order };
                [Type::Float { size, order }, integer(true), integer(false)]
            })
            .filter_map(|ty| predefined(host, &ty).map(|global| (ty, global)))
            .collect();
        Self { host, traits, numbers }
    }

    /// The predefined numeric type that `ty` equals.
    pub(crate) fn as_number(&self, ty: Hid) -> Option<&(Type, Global)> {
        let api = &self.host.api;
        let (class, size) = ((api.H5Tget_class)(ty), (api.H5Tget_size)(ty));
        let is_candidate = |known: &Type| match known {
            Type::Float { .. } => class == abi::H5T_FLOAT && known.size() == size,
            _ => class == abi::H5T_INTEGER && known.size() == size,
        };
        self.numbers.iter().find(|(known, global)| is_candidate(known) && (api.H5Tequal)(ty, global.get()) > 0)
    }

    /// Fails for references.
    pub(crate) fn import(&self, ty: Hid) -> Result<Type, Reason> {
        Import { conversions: self, others: Vec::new() }.borrowed(ty)
    }

    /// For types that are not equal, or for a read of variable-length data. That needs the size of a reference into the
    /// file's heap.
    pub(crate) fn between(&self, src: Hid, dst: Hid, reference_size: Option<usize>) -> Result<Conversion, Reason> {
        let mut import = Import { conversions: self, others: Vec::new() };
        let (from, to) = (import.borrowed(src)?, import.borrowed(dst)?);
        let from = match reference_size {
            Some(size) => from.into_stored(size),
            None if from.has_variable_length() || to.has_variable_length() => return Err(Reason::VariableLength),
            None => from,
        };
        let is_known = self.host.quietly(|| {
            let has_parts = matches!(from, Type::Compound { .. } | Type::Array { .. } | Type::Variable { .. });
            (!has_parts || self.author(src, dst) == Author::Hdf5) && import.parts_are_known(&from, &to)
        });
        let conversion = is_known.then(|| Conversion::new(&from, &to, &self.traits)).flatten();
        conversion.filter(Conversion::suits_this_thread).ok_or(Reason::Conversion)
    }

    fn author(&self, src: Hid, dst: Hid) -> Author {
        let function = (self.host.api.H5Tfind)(src, dst, &mut std::ptr::null_mut()).addr();
        if self.host.library().contains(function) {
            Author::Hdf5
        } else if host::is_in_h5py_conversions(function) {
            Author::H5py
        } else {
            Author::Other
        }
    }
}

/// Whose function converts a pair of types.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Author {
    Hdf5,
    /// It registers its own between enumerations and integers, which convert the enumeration's base.
    H5py,
    /// The program's, or nobody's.
    Other,
}

struct Import<'a> {
    conversions: &'a Conversions,
    /// The types seen so far that are neither numbers nor made of parts. Their place is their identity.
    others: Vec<Owned<'static>>,
}

impl Import<'_> {
    /// The ID of a type that has no parts.
    fn id(&self, ty: &Type) -> Option<Hid> {
        match ty {
            Type::Other { identity, .. } => Some(self.others[*identity as usize].id()),
            _ => self.conversions.numbers.iter().find(|(known, _)| known == ty).map(|(_, global)| global.get()),
        }
    }

    /// Whether HDF5 would convert each part with a function whose results we know.
    fn parts_are_known(&self, src: &Type, dst: &Type) -> bool {
        match (src, dst) {
            (Type::Compound { members: from, .. }, Type::Compound { members: to, .. }) => from.iter().all(|member| {
                to.iter()
                    .filter(|other| other.name == member.name)
                    .all(|other| self.parts_are_known(&member.ty, &other.ty))
            }),
            (Type::Array { base: from, .. }, Type::Array { base: to, .. })
            | (
                Type::Variable { items: Items::Sequence(from), .. },
                Type::Variable { items: Items::Sequence(to), .. },
            ) => self.parts_are_known(from, to),
            (Type::Variable { .. }, Type::Variable { .. }) => true,
            _ if src.same_as(dst) => true,
            _ => {
                let Some((from, to)) = self.id(src).zip(self.id(dst)) else { return false };
                match (self.conversions.author(from, to), src.base_of_labels(), dst.base_of_labels()) {
                    (Author::Hdf5 | Author::H5py, Some(base), None) => self.parts_are_known(base, dst),
                    (Author::H5py, None, Some(base)) => self.parts_are_known(src, base),
                    (author, ..) => author == Author::Hdf5,
                }
            }
        }
    }

    fn borrowed(&mut self, ty: Hid) -> Result<Type, Reason> {
        match self.conversions.as_number(ty) {
            Some((number, _)) => Ok(number.clone()),
            None => self.import(self.conversions.host.share(ty).or(Err(Reason::Metadata))?, 0),
        }
    }

    fn import(&mut self, owned: Owned<'static>, depth: usize) -> Result<Type, Reason> {
        let (host, ty) = (self.conversions.host, owned.id());
        let (api, size) = (&host.api, (host.api.H5Tget_size)(ty));
        match (api.H5Tget_class)(ty) {
            _ if depth > DEEPEST => Err(Reason::Conversion),
            abi::H5T_REFERENCE => Err(Reason::VariableLength),
            abi::H5T_VLEN => {
                let base = self.import(host.own((api.H5Tget_super)(ty)).or(Err(Reason::Metadata))?, depth + 1)?;
                Ok(Type::Variable { stored_size: None, items: Items::Sequence(Box::new(base)) })
            }
            abi::H5T_STRING if (api.H5Tis_variable_str)(ty) != 0 => {
                Ok(Type::Variable { stored_size: None, items: Items::Text(answer((api.H5Tget_cset)(ty))?) })
            }
            abi::H5T_COMPOUND => {
                let members =
                    (0..answer((api.H5Tget_nmembers)(ty))?.cast_unsigned()).map(|index| self.member(ty, index, depth));
                Ok(Type::Compound { size, members: members.collect::<Result<_, _>>()? })
            }
            abi::H5T_ARRAY => {
                let mut dims = [0; abi::H5S_MAX_RANK];
                // SAFETY: no array has a higher rank.
                let rank = answer(unsafe { (api.H5Tget_array_dims2)(ty, dims.as_mut_ptr()) })?.cast_unsigned() as usize;
                let base = self.import(host.own((api.H5Tget_super)(ty)).or(Err(Reason::Metadata))?, depth + 1)?;
                Ok(Type::Array { dims: dims[..rank].to_vec(), base: Box::new(base) })
            }
            _ => {
                Ok(self.conversions.as_number(ty).map_or_else(|| self.other(owned, size), |(number, _)| number.clone()))
            }
        }
    }

    fn other(&mut self, ty: Owned<'static>, size: usize) -> Type {
        let api = &self.conversions.host.api;
        let known = self.others.iter().position(|other| (api.H5Tequal)(ty.id(), other.id()) > 0);
        let identity = known.unwrap_or(self.others.len()) as u32;
        let form = self.form(ty.id(), size).unwrap_or(Form::Unknown);
        self.others.extend(known.is_none().then_some(ty));
        Type::Other { size, identity, form }
    }

    fn form(&self, ty: Hid, size: usize) -> Option<Form> {
        let (host, api) = (self.conversions.host, &self.conversions.host.api);
        let order = || match (api.H5Tget_order)(ty) {
            abi::H5T_ORDER_LE => Some(Order::Little),
            abi::H5T_ORDER_BE => Some(Order::Big),
            _ => None,
        };
        match (api.H5Tget_class)(ty) {
            abi::H5T_STRING => match (api.H5Tget_strpad)(ty) {
                abi::H5T_STR_NULLTERM => Some(Padding::Terminator),
                abi::H5T_STR_NULLPAD => Some(Padding::Zeros),
                abi::H5T_STR_SPACEPAD => Some(Padding::Spaces),
                _ => None,
            }
            .map(Form::Text),
            abi::H5T_BITFIELD
                if size <= 8 && (api.H5Tget_precision)(ty) == 8 * size && (api.H5Tget_offset)(ty) == 0 =>
            {
                order().map(Form::Bits)
            }
            abi::H5T_INTEGER => {
                let (mut low, mut high) = (0, 0);
                answer((api.H5Tget_pad)(ty, &mut low, &mut high))
                    .ok()
                    .filter(|_| [low, high] == [abi::H5T_PAD_ZERO; 2])?;
                Some(Form::Integer(Field {
                    order: order()?,
                    offset: (api.H5Tget_offset)(ty).try_into().ok()?,
                    precision: (api.H5Tget_precision)(ty).try_into().ok()?,
                    signed: answer((api.H5Tget_sign)(ty)).ok()? != abi::H5T_SGN_NONE,
                }))
            }
            abi::H5T_ENUM => {
                let base = host.own((api.H5Tget_super)(ty)).ok()?;
                let (base, _) = self.conversions.as_number(base.id()).filter(|(base, _)| base.size() == size)?;
                let label = |index| {
                    let mut value = [0; 8];
                    // SAFETY: a value has the size of the base, and HDF5 allocates the name for its caller.
                    unsafe {
                        answer((api.H5Tget_member_value)(ty, index, value.as_mut_ptr().cast())).ok()?;
                        Some(Label { name: api.take_string((api.H5Tget_member_name)(ty, index))?, value })
                    }
                };
                let labels = (0..answer((api.H5Tget_nmembers)(ty)).ok()?.cast_unsigned()).map(label);
                Some(Form::Labels { base: Box::new(base.clone()), labels: labels.collect::<Option<_>>()? })
            }
            _ => None,
        }
    }

    fn member(&mut self, compound: Hid, index: c_uint, depth: usize) -> Result<Member, Reason> {
        let host = self.conversions.host;
        // SAFETY: HDF5 allocates the name for its caller.
        let name = unsafe { host.api.take_string((host.api.H5Tget_member_name)(compound, index)) };
        Ok(Member {
            name: name.ok_or(Reason::Metadata)?,
            offset: (host.api.H5Tget_member_offset)(compound, index),
            ty: self.import(
                host.own((host.api.H5Tget_member_type)(compound, index)).or(Err(Reason::Metadata))?,
                depth + 1,
            )?,
        })
    }
}
