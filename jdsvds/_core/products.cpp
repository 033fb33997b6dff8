// A block goes through in groups of columns, and the matrix in slabs of rows. A slab's
// image stays in the cache between its gather and its scatter, so A^H A reads A once.
#include "products.hpp"

#include "tile.hpp"

namespace jdsvds {
namespace {

// The tiles of a slab take at most half of a first-level cache.
constexpr Size kSlabRows = 64;
// Starting a row takes as long as so many of its entries.
constexpr Size kRowCost = 4;
// A share's own sums cost as much as so many entries for each column.
constexpr Size kSumCost = 4;
// With fewer operations on registers than this each, threads do not pay.
constexpr Size kWorkPerThread = 24'000;
// Tiles that outgrow the cache are fetched so many bytes early.
constexpr Size kFetchedBytes = 4096;

// A sum of tiles with its own rounding errors beside it.
template <class Tile> struct CompensatedSum {
  Tile total{};
  Tile rest{};

  template <class Scalar>
  [[gnu::noinline]] void add(std::span<const Scalar> factors, std::span<Tile> tiles) {
    Tile sum{};
    for (Size row = 0; row < tiles.size(); ++row) {
      sum.add(factors[row], tiles[row]);
    }
    rest.add(sum);
    rest.carry_into(total);
  }
};

template <class Tile> Tile total_of(const std::vector<CompensatedSum<Tile>>& sums) {
  Tile total{};
  for (const auto& sum : sums) {
    total.add(sum.total);
  }
  return total;
}

template <class Scalar, class Tile>
[[gnu::noinline]] void subtract_outer(std::span<const Scalar> factors, Tile row,
                                      std::span<Tile> tiles) {
  for (Size index = 0; index < tiles.size(); ++index) {
    tiles[index].add(-factors[index], row);
  }
}

// The product with as many columns as a tile holds.
template <class Matrix, class Tile> class GroupProduct {
public:
  GroupProduct(const Sparse& sparse, const Product& product, Size parts, Buffer& work)
      : matrix_(sparse.arrays()), product_(product), carries_(sparse.carries()),
        long_columns_(sparse.long_columns()), parts_(parts),
        is_centred_(!matrix_.row_factors.empty()), across_(is_centred_ ? parts : 0),
        down_(is_centred_ ? parts : 0) {
    const Size packed = gathers() ? matrix_.columns : 0;
    const auto tiles = work.take<Tile>(packed + (scatters() ? parts * sum_size() : 0));
    operand_ = tiles.first(packed);
    sums_ = tiles.subspan(packed);
  }

  void run(Team& team) {
    if (gathers()) {
      team.for_each(parts_, [&](Size part) { pack(part); });
    }
    team.for_each(parts_, [&](Size part) { sweep(part); });
    if (scatters()) {
      team.for_each(parts_, [&](Size part) { collect(part); });
    }
  }

private:
  using Scalar = typename Matrix::Scalar;
  using Slab = std::array<Tile, kSlabRows>;

  // Narrow tiles keep two sums, so that an addition need not wait for the last.
  static constexpr Size kStrands = !kIsComplex<Scalar> && Tile::kRegisters <= 4 ? 2 : 1;

  [[nodiscard]] bool gathers() const { return product_.pass != Pass::kScatter; }
  [[nodiscard]] bool scatters() const { return product_.pass != Pass::kGather; }
  [[nodiscard]] bool is_gram() const { return product_.pass == Pass::kGram; }
  [[nodiscard]] Size sum_size() const { return matrix_.columns + long_columns_.size(); }

  static void conjugate_if(bool condition, std::span<Tile> tiles) {
    if constexpr (kIsComplex<Scalar>) {
      for (Tile& tile : tiles.first(condition ? tiles.size() : 0)) {
        tile = tile.conjugate();
      }
    }
  }

  void read(Range rows, std::span<Tile> tiles) const {
    read_rows(product_.operand, rows.begin, tiles);
    conjugate_if(product_.conjugates, tiles);
  }

  void write(std::span<Tile> tiles, Range rows) const {
    conjugate_if(product_.conjugates || is_gram(), tiles);
    write_rows(tiles, product_.image, rows.begin);
  }

  // Copy the operand into tiles, and form b^T x.
  void pack(Size part) {
    share(matrix_.columns, part, parts_).for_each_run(kSlabRows, [&](Range run) {
      read(run, run.of(operand_));
      if (is_centred_) {
        across_[part].add(run.of(matrix_.column_factors), run.of(operand_));
      }
    });
  }

  // Pass over one share of the rows, which scatters into sums of its own.
  void sweep(Size part) {
    const Range rows{first_row(part), first_row(part + 1)};
    const auto sums = scatters() ? sums_.subspan(part * sum_size(), sum_size()) : sums_;
    std::fill(sums.begin(), sums.end(), Tile{});
    const Tile shift = total_of(across_);
    auto carries = carries_from(matrix_.starts[rows.begin]);
    CompensatedSum<Tile> down;
    Slab storage;
    rows.for_each_run(kSlabRows, [&](Range run) {
      const auto slab = std::span(storage).first(run.size());
      if (gathers()) {
        gather(run, slab);
      } else {
        read(run, slab);
      }
      if (gathers() && is_centred_) {
        subtract_outer(run.of(matrix_.row_factors), shift, slab);
      }
      if (!scatters()) {
        write(slab, run);
        return;
      }
      conjugate_if(is_gram(), slab);
      carries = scatter(run, slab, sums, carries);
      if (is_centred_) {
        down.add(run.of(matrix_.row_factors), slab);
      }
    });
    for (Size index = 0; scatters() && index < long_columns_.size(); ++index) {
      sums[long_columns_[index]].add(sums[matrix_.columns + index]);
    }
    if (is_centred_) {
      down_[part] = down;
    }
  }

  // Add up the sums of all shares, less b a^T y.
  void collect(Size part) {
    const Tile shift = total_of(down_);
    share(matrix_.columns, part, parts_).for_each_run(kSlabRows, [&](Range run) {
      const auto totals = run.of(sums_);
      for (Size other = 1; other < parts_; ++other) {
        const auto terms = run.of(sums_.subspan(other * sum_size()));
        for (Size index = 0; index < run.size(); ++index) {
          totals[index].add(terms[index]);
        }
      }
      if (is_centred_) {
        subtract_outer(run.of(matrix_.column_factors), shift, totals);
      }
      write(totals, run);
    });
  }

  // Return the row at which a share begins, so that all have equal work.
  [[nodiscard]] Size first_row(Size part) const {
    const auto work_before = [&](const auto& start) {
      return start + kRowCost * static_cast<Size>(&start - matrix_.starts.data());
    };
    const auto work = work_before(matrix_.starts.back()) * part / parts_;
    const auto found = std::partition_point(
        matrix_.starts.begin(), matrix_.starts.end(),
        [&](const auto& start) { return work_before(start) < work; });
    return static_cast<Size>(found - matrix_.starts.begin());
  }

  [[nodiscard]] std::span<const Carry> carries_from(Size entry) const {
    const auto first =
        std::partition_point(carries_.begin(), carries_.end(),
                             [&](const Carry& carry) { return carry.entry < entry; });
    return carries_.subspan(static_cast<Size>(first - carries_.begin()));
  }

  [[gnu::always_inline]] static Tile& tile_for(const Matrix& matrix, Size entry,
                                               std::span<Tile> tiles) {
    constexpr Size kFetchAhead = kFetchedBytes / std::max(sizeof(Tile), kCacheLine);
    if (sizeof(Tile) > kCacheLine ||
        (sizeof(Tile) >= kPackBytes && tiles.size_bytes() > kCachedBytes)) {
      const Size ahead = std::min(entry + kFetchAhead, matrix.indices.size() - 1);
      tiles[matrix.indices[ahead]].prefetch();
    }
    return tiles[matrix.indices[entry]];
  }

  [[gnu::always_inline]] static Tile short_sum(const Matrix& matrix, Range entries,
                                               std::span<Tile> x) {
    Tile sum{};
    Tile other{};
    Size entry = entries.begin;
    for (; kStrands == 2 && entry + 1 < entries.end; entry += 2) {
      sum.add(std::real(matrix.values[entry]), tile_for(matrix, entry, x));
      other.add(std::real(matrix.values[entry + 1]), tile_for(matrix, entry + 1, x));
    }
    for (; entry < entries.end; ++entry) {
      const Tile& tile = tile_for(matrix, entry, x);
      sum.add(std::real(matrix.values[entry]), tile);
      if constexpr (kIsComplex<Scalar>) {
        other.add(matrix.values[entry].imag(), tile);
      }
    }
    if constexpr (kIsComplex<Scalar>) {
      sum.add(other.times_i());
    } else if constexpr (kStrands == 2) {
      sum.add(other);
    }
    return sum;
  }

  [[nodiscard, gnu::noinline]] Tile long_sum(Range entries) const {
    return in_halves(entries,
                     [&](Range part) { return short_sum(matrix_, part, operand_); });
  }

  [[gnu::noinline]] void gather(Range rows, std::span<Tile> slab) const {
    // Local copies stay in registers, whatever the stores may alias.
    const Matrix matrix = matrix_;
    const auto x = operand_;
    for (Size index = 0; index < slab.size(); ++index) {
      const Range entries = matrix.entries(rows.begin + index);
      if (entries.size() <= kLongRow) [[likely]] {
        slab[index] = short_sum(matrix, entries, x);
      } else {
        slab[index] = long_sum(entries);
      }
    }
  }

  [[gnu::always_inline]] static void spread(const Matrix& matrix, Range entries, Tile y,
                                            std::span<Tile> sums) {
    for (Size entry = entries.begin; entry < entries.end; ++entry) {
      tile_for(matrix, entry, sums).add(matrix.values[entry], y);
    }
  }

  // Return the carries that are still to come.
  [[nodiscard, gnu::noinline]] std::span<const Carry>
  scatter(Range rows, std::span<Tile> slab, std::span<Tile> sums,
          std::span<const Carry> carries) const {
    const Matrix matrix = matrix_;
    for (Size index = 0; index < slab.size(); ++index) {
      Range entries = matrix.entries(rows.begin + index);
      while (!carries.empty() && carries.front().entry < entries.end) {
        const auto [entry, number] = carries.front();
        spread(matrix, {entries.begin, entry}, slab[index], sums);
        sums[long_columns_[number]].carry_into(sums[matrix.columns + number]);
        entries.begin = entry;
        carries = carries.subspan(1);
      }
      spread(matrix, entries, slab[index], sums);
    }
    return carries;
  }

  Matrix matrix_;
  Product product_;
  std::span<const Carry> carries_;
  std::span<const Size> long_columns_;
  Size parts_;
  bool is_centred_;
  std::vector<CompensatedSum<Tile>> across_;
  std::vector<CompensatedSum<Tile>> down_;
  std::span<Tile> operand_;
  std::span<Tile> sums_;
};

// Multiply as many columns as the widest fitting tile holds, and return their number.
template <class Matrix, class Tile, class... Narrower>
Size multiply_group(const Sparse& sparse, Product product, Team& team, Buffer& work) {
  const Matrix matrix(sparse.arrays());
  const Size entries = matrix.values.size() + kRowCost * matrix.rows;
  const Size columns = std::max<Size>(matrix.columns, 1);
  const Size fitting = sparse.work_bytes() / (columns * sizeof(Tile));
  const Size packed = product.pass == Pass::kScatter ? 0 : 1;
  Size parts = team.parts_for(entries * Tile::kRegisters, kWorkPerThread);
  const Size worthwhile = std::clamp<Size>(entries / (kSumCost * columns), 1, parts);
  const Size sums = product.pass == Pass::kGather ? 0 : worthwhile;
  if constexpr (sizeof...(Narrower) > 0) {
    if (product.operand.columns <= std::max({Narrower::kWidth...}) ||
        packed + sums > fitting) {
      return multiply_group<Matrix, Narrower...>(sparse, product, team, work);
    }
  }
  if (sums > 0) {
    parts = std::min(sums, std::max(fitting, packed + 1) - packed);
  }
  const Range group{0, std::min(product.operand.columns, Tile::kWidth)};
  product.operand = product.operand.some_columns(group);
  product.image = product.image.some_columns(group);
  GroupProduct<Matrix, Tile>(sparse, product, parts, work).run(team);
  return group.size();
}

template <class Matrix, Size... Packs>
void multiply_groups(const Sparse& sparse, Product product, Team& team, Buffer& work) {
  using Scalar = typename Matrix::Scalar;
  while (product.operand.columns > 0) {
    const Size done =
        multiply_group<Matrix, PackedTile<Scalar, Packs>..., ColumnTile<Scalar>>(
            sparse, product, team, work);
    if (done == product.operand.columns) {
      return;
    }
    const Range rest{done, product.operand.columns};
    product.operand = product.operand.some_columns(rest);
    product.image = product.image.some_columns(rest);
  }
}

} // namespace

void multiply(const Sparse& matrix, const Product& product, Team& team, Buffer& work) {
  visit(matrix.arrays(), [&]<class Matrix>(const Matrix& /*typed*/) {
    // Of the sixteen registers, a complex sum takes twice as many as its tile.
    if constexpr (kIsComplex<typename Matrix::Scalar>) {
      multiply_groups<Matrix, 4, 2, 1>(matrix, product, team, work);
    } else {
      multiply_groups<Matrix, 8, 4, 2, 1>(matrix, product, team, work);
    }
  });
}

} // namespace jdsvds
