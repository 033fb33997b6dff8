#include "sparse.hpp"

#include <limits>

#include "products.hpp"

namespace jdsvds {
namespace {

template <class Matrix> void check_structure(const Matrix& matrix) {
  require(matrix.starts.size() == matrix.rows + 1 && matrix.starts.front() == 0 &&
              std::is_sorted(matrix.starts.begin(), matrix.starts.end()) &&
              matrix.starts.back() == matrix.indices.size() &&
              matrix.values.size() == matrix.indices.size(),
          "The index pointers of a sparse matrix must rise from zero to the number "
          "of its entries.");
  const bool is_plain = matrix.row_factors.empty() && matrix.column_factors.empty();
  require(is_plain || (matrix.row_factors.size() == matrix.rows &&
                       matrix.column_factors.size() == matrix.columns),
          "The factors of a rank-one term must match the matrix.");
}

// Return every 256th entry of each column, which is when a byte overflows.
template <class Matrix> std::vector<Carry> find_carries(const Matrix& matrix) {
  std::vector<std::uint8_t> storage(matrix.columns);
  const std::span counts(storage);
  const auto indices = matrix.indices;
  std::vector<Carry> carries;
  for (Size entry = 0; entry < indices.size(); ++entry) {
    const auto column = indices[entry];
    require(column < counts.size(), "An index lies outside the sparse matrix.");
    if (++counts[column] == 0) {
      carries.push_back({entry, static_cast<Size>(column)});
    }
  }
  return carries;
}

// Return the columns that have carries, and make those refer to this list.
std::vector<Size> number_long_columns(std::span<Carry> carries, Size columns) {
  constexpr Size kUnseen = std::numeric_limits<Size>::max();
  std::vector<Size> numbers(carries.empty() ? 0 : columns, kUnseen);
  std::vector<Size> long_columns;
  for (Carry& carry : carries) {
    Size& number = numbers[carry.long_column];
    if (number == kUnseen) {
      number = long_columns.size();
      long_columns.push_back(carry.long_column);
    }
    carry.long_column = number;
  }
  return long_columns;
}

} // namespace

Sparse::Sparse(const CsrArrays& arrays, bool is_transposed, Size work_bytes)
    : arrays_(arrays), is_transposed_(is_transposed), work_bytes_(work_bytes) {
  visit(arrays, [&](const auto& matrix) {
    check_structure(matrix);
    carries_ = find_carries(matrix);
  });
  long_columns_ = number_long_columns(carries_, arrays.columns);
}

void Sparse::forward(Team& team, Workspace& work, Block x, Block image) const {
  const Pass pass = is_transposed_ ? Pass::kScatter : Pass::kGather;
  multiply(*this, {pass, false, x, image}, team, work.tiles);
}

void Sparse::adjoint(Team& team, Workspace& work, Block y, Block image) const {
  const Pass pass = is_transposed_ ? Pass::kGather : Pass::kScatter;
  multiply(*this, {pass, true, y, image}, team, work.tiles);
}

void Sparse::gram(Team& team, Workspace& work, Block x, Block image) const {
  if (!is_transposed_) {
    multiply(*this, {Pass::kGram, false, x, image}, team, work.tiles);
    return;
  }
  const Size column_bytes = rows() * item_bytes(dtype());
  const Size width = std::max<Size>(work_bytes_ / std::max<Size>(column_bytes, 1), 1);
  Range{0, x.columns}.for_each_run(width, [&](Range group) {
    const auto memory = work.image.take<std::byte>(group.size() * column_bytes);
    const Block between =
        Block::contiguous(memory.data(), dtype(), rows(), group.size());
    forward(team, work, x.some_columns(group), between);
    adjoint(team, work, between, image.some_columns(group));
  });
}

} // namespace jdsvds
