// One row of a group of columns, as it is held in registers.
#pragma once

#include <array>
#include <cstring>

#include "simd.hpp"

namespace jdsvds {

template <class Scalar> using RealOf = decltype(std::real(Scalar{}));
template <class Scalar>
inline constexpr bool kIsComplex = !std::is_same_v<Scalar, RealOf<Scalar>>;

// What the nearer caches hold of the tiles that a product reaches at random.
inline constexpr Size kCachedBytes = Size{1} << 20U;
// A longer row is summed in halves, so that it loses no digits.
inline constexpr Size kLongRow = 256;

// Return the tile that `sum` gives for some entries, which it takes in short runs.
template <class Sum>
[[gnu::noinline]] std::invoke_result_t<Sum, Range> in_halves(Range entries,
                                                             const Sum& sum) {
  if (entries.size() <= kLongRow) {
    return sum(entries);
  }
  const Size middle = entries.begin + entries.size() / 2;
  auto total = in_halves({entries.begin, middle}, sum);
  total.add(in_halves({middle, entries.end}, sum));
  return total;
}

// Entries side by side in so many registers, each a pack or a single real number.
template <class Scalar, class Register, Size Count> struct Tile {
  using Real = RealOf<Scalar>;
  static constexpr Size kRegisters = Count;
  static constexpr Size kWidth = Count * sizeof(Register) / sizeof(Scalar);

  std::array<Register, Count> registers;

  [[gnu::always_inline]] void add(Real factor, const Tile& other) {
#pragma GCC unroll 8
    for (Size index = 0; index < Count; ++index) {
      registers[index] += factor * other.registers[index];
    }
  }

  [[gnu::always_inline]] void add(std::complex<Real> factor, const Tile& other) {
    add(factor.real(), other);
    add(factor.imag(), other.times_i());
  }

  [[gnu::always_inline]] void add(const Tile& other) { add(Real{1}, other); }

  // Move all that fits into a total, and keep what rounding would have lost (Dekker,
  // Numer. Math. 18, 1971).
  void carry_into(Tile& total) {
    for (Size index = 0; index < Count; ++index) {
      const Register sum = total.registers[index] + registers[index];
      registers[index] += total.registers[index] - sum;
      total.registers[index] = sum;
    }
  }

  [[nodiscard, gnu::always_inline]] Tile times(Real factor) const {
    return mapped([&](Register pack) { return factor * pack; });
  }

  [[nodiscard, gnu::always_inline]] Tile times_i() const {
    if constexpr (std::is_same_v<Register, Real>) {
      return {{-registers[1], registers[0]}};
    } else {
      return mapped([](Register pack) { return swapped(conjugated(pack)); });
    }
  }

  [[nodiscard, gnu::always_inline]] Tile conjugate() const {
    if constexpr (std::is_same_v<Register, Real>) {
      return {{registers[0], -registers[1]}};
    } else {
      return mapped([](Register pack) { return conjugated(pack); });
    }
  }

  [[gnu::always_inline]] static Tile load(std::span<const Real> numbers) {
    Tile tile;
#pragma GCC unroll 8
    for (Size index = 0; index < Count; ++index) {
      std::memcpy(&tile.registers[index], &numbers[index * kNumbers], sizeof(Register));
    }
    return tile;
  }

  [[gnu::always_inline]] void store(std::span<Real> numbers) const {
#pragma GCC unroll 8
    for (Size index = 0; index < Count; ++index) {
      std::memcpy(&numbers[index * kNumbers], &registers[index], sizeof(Register));
    }
  }

  [[gnu::always_inline]] static Tile at(const void* entries) {
    return load({static_cast<const Real*>(entries), Count * kNumbers});
  }

  [[gnu::always_inline]] void put(void* entries) const {
    store({static_cast<Real*>(entries), Count * kNumbers});
  }

  // The first entry.
  [[nodiscard]] Scalar scalar() const {
    Scalar first;
    std::memcpy(static_cast<void*>(&first), &registers, sizeof first);
    return first;
  }

  void read(Size column, const std::byte* source, Size count) {
    std::memcpy(bytes() + column * sizeof(Scalar), source, count * sizeof(Scalar));
  }

  void write(Size column, std::byte* target, Size count) {
    std::memcpy(target, bytes() + column * sizeof(Scalar), count * sizeof(Scalar));
  }

  [[gnu::always_inline]] void prefetch() {
#pragma GCC unroll 4
    for (Size offset = 0; offset < sizeof registers; offset += kCacheLine) {
      __builtin_prefetch(bytes() + offset);
    }
  }

private:
  static constexpr Size kNumbers = sizeof(Register) / sizeof(Real);

  std::byte* bytes() { return std::as_writable_bytes(std::span(registers)).data(); }

  template <class Map>
  [[nodiscard, gnu::always_inline]] Tile mapped(const Map& map) const {
    Tile result;
#pragma GCC unroll 8
    for (Size index = 0; index < Count; ++index) {
      result.registers[index] = map(registers[index]);
    }
    return result;
  }
};

template <class Scalar>
using ColumnTile = Tile<Scalar, RealOf<Scalar>, kIsComplex<Scalar> ? 2 : 1>;
template <class Scalar, Size Packs>
using PackedTile = Tile<Scalar, Pack<RealOf<Scalar>>, Packs>;

// Copy some rows of a block into tiles, padded with zeros.
template <class Tile>
[[gnu::noinline]] void read_rows(Block block, Size top, std::span<Tile> tiles) {
  if (block.columns == Tile::kWidth && block.has_contiguous_rows()) {
    for (Size row = 0; row < tiles.size(); ++row) {
      tiles[row].read(0, block.at(top + row, 0), Tile::kWidth);
    }
    return;
  }
  std::fill(tiles.begin(), tiles.end(), Tile{});
  for (Size column = 0; column < block.columns; ++column) {
    for (Size row = 0; row < tiles.size(); ++row) {
      tiles[row].read(column, block.at(top + row, column), 1);
    }
  }
}

template <class Tile>
[[gnu::noinline]] void write_rows(std::span<Tile> tiles, Block block, Size top) {
  if (block.columns == Tile::kWidth && block.has_contiguous_rows()) {
    for (Size row = 0; row < tiles.size(); ++row) {
      tiles[row].write(0, block.at(top + row, 0), Tile::kWidth);
    }
    return;
  }
  for (Size column = 0; column < block.columns; ++column) {
    for (Size row = 0; row < tiles.size(); ++row) {
      tiles[row].write(column, block.at(top + row, column), 1);
    }
  }
}

} // namespace jdsvds
