#include "substitution.hpp"

#include "tile.hpp"

namespace jdsvds {
namespace {

// So many columns of L share a pass over the rows. No more go without a gather.
constexpr Size kGroup = 4;
// A panel of the top is shared out if each thread gets so many of its entries.
constexpr Size kEntriesPerThread = 8000;

template <class Body>
[[gnu::always_inline]] inline void with_count(Size count, const Body& body) {
  static_assert(kGroup == 4);
  switch (count) {
  case 1:
    return body(std::integral_constant<Size, 1>{});
  case 2:
    return body(std::integral_constant<Size, 2>{});
  case 3:
    return body(std::integral_constant<Size, 3>{});
  default:
    return body(std::integral_constant<Size, 4>{});
  }
}

// The work of `Count` columns of L. A `Row` holds an entry of each right-hand side.
template <class Scalar, class Row, Size Count> struct Group {
  using Rows = std::array<Row, Count>;
  // For a single right-hand side, contiguous rows fill the registers instead.
  using Run = PackedTile<Scalar, 1>;

  // From the group's first diagonal entry.
  Panel<Scalar> lower;

  // Solve with the unit triangle, in place, and return the negated solution.
  [[gnu::always_inline]] Rows solve(Row* own) const {
    Rows negated{};
#pragma GCC unroll 4
    for (Size row = 0; row < Count; ++row) {
      Row value = own[row];
      for (Size column = 0; column < row; ++column) {
        value.add(lower(row, column), negated[column]);
      }
      own[row] = value;
      negated[row] = value.times(-1.0);
    }
    return negated;
  }

  // Solve with its adjoint, in place, after subtracting some sums.
  [[gnu::always_inline]] void solve_adjoint(Rows sums, Row* own) const {
#pragma GCC unroll 4
    for (Size step = 1; step <= Count; ++step) {
      const Size row = Count - step;
      own[row].add(-1.0, sums[row]);
      for (Size column = 0; column < row; ++column) {
        sums[column].add(conjugate(lower(row, column)), own[row]);
      }
    }
  }

  // Add the columns, times some factors, to the rows `at(row)`.
  template <class At>
  [[gnu::always_inline]] void spread(Range rows, const Rows& factors,
                                     const At& at) const {
    for (Size row = rows.begin; row < rows.end; ++row) {
      Row total = at(row);
#pragma GCC unroll 4
      for (Size column = 0; column < Count; ++column) {
        total.add(lower(row, column), factors[column]);
      }
      at(row) = total;
    }
  }

  // Return the columns' inner products with those rows.
  template <class At>
  [[nodiscard, gnu::always_inline]] Rows collect(Range rows, const At& at,
                                                 Rows sums = {}) const {
    // The first rows have only just been written, so they are awaited last.
    for (Size row = rows.end; row-- > rows.begin;) {
#pragma GCC unroll 4
      for (Size column = 0; column < Count; ++column) {
        sums[column].add(conjugate(lower(row, column)), at(row));
      }
    }
    return sums;
  }

  [[gnu::always_inline]] void spread_into(Range rows, const Rows& factors,
                                          Row* front) const {
    if constexpr (Row::kWidth == 1) {
      for (; rows.size() >= Run::kWidth; rows.begin += Run::kWidth) {
        Run total = Run::at(&front[rows.begin]);
#pragma GCC unroll 4
        for (Size column = 0; column < Count; ++column) {
          total.add(factors[column].scalar(), Run::at(&lower(rows.begin, column)));
        }
        total.put(&front[rows.begin]);
      }
    }
    spread(rows, factors, [&](Size row) -> Row& { return front[row]; });
  }

  [[gnu::always_inline]] Rows collect_from(Range rows, const Row* front) const {
    Rows sums{};
    if constexpr (Row::kWidth == 1) {
      // The real parts and the imaginary parts, before their lanes are added up.
      std::array<Doubles, Count> reals{};
      std::array<Doubles, Count> others{};
      for (; rows.size() >= Run::kWidth; rows.begin += Run::kWidth) {
        const Run entries = Run::at(&front[rows.begin]);
#pragma GCC unroll 4
        for (Size column = 0; column < Count; ++column) {
          const Doubles factors = Run::at(&lower(rows.begin, column)).registers[0];
          reals[column] += factors * entries.registers[0];
          if constexpr (kIsComplex<Scalar>) {
            others[column] -= factors * entries.times_i().registers[0];
          }
        }
      }
      for (Size column = 0; column < Count; ++column) {
        sums[column].registers.back() = lane_sum(others[column]);
        sums[column].registers.front() = lane_sum(reals[column]);
      }
    }
    return collect(
        rows, [&](Size row) { return front[row]; }, sums);
  }
};

template <class Scalar, class Row> class Substitution {
public:
  Substitution(const Ldl& ldl, const Schedule& schedule, Team& team, Buffer& memory)
      : ldl_(ldl), schedule_(schedule), team_(team), pivots_(ldl.pivots()),
        front_size_(schedule.layout.tallest + kCacheLine) {
    require(&ldl.layout() == &schedule.layout, "The schedule is another layout's.");
    const Size lanes = schedule.lanes.size();
    x_ = memory.take<Row>(schedule.slot_count + lanes * front_size_).data();
  }

  void solve(Block b, Block x) {
    const auto& lanes = schedule_.lanes;
    const Schedule::Share& top = schedule_.top;
    team_.for_each(lanes.size(), [&](Size lane) {
      std::fill_n(&x_[lanes[lane].top_slot], top.rows.size(), Row{});
      forward(lanes[lane], b, lane, 1);
    });
    for (Size lane = 1; lane < lanes.size(); ++lane) {
      for (Size row = 0; row < top.rows.size(); ++row) {
        x_[top.slot + row].add(x_[lanes[lane].top_slot + row]);
      }
    }
    forward(top, b, 0, lanes.size());
    backward(top, x, 0, lanes.size());
    team_.for_each(lanes.size(), [&](Size lane) {
      if (lane > 0) {
        std::copy_n(&x_[top.slot], top.rows.size(), &x_[lanes[lane].top_slot]);
      }
      backward(lanes[lane], x, lane, 1);
    });
  }

private:
  template <Size Count> using Columns = Group<Scalar, Row, Count>;

  // A supernode as a solve sees it.
  struct Node {
    Panel<Scalar> lower;
    const Index* slots;
    Size width;
    Size height;
    Row* own;
  };

  [[nodiscard]] Node node_at(Index index) const {
    const Supernode& node = schedule_.layout.nodes[index];
    const Index* const slots = &schedule_.slots[node.row_start];
    return {ldl_.panel<Scalar>(node), slots, node.width, node.height, &x_[*slots]};
  }

  [[nodiscard]] Row* front_of(Size lane) const {
    return &x_[schedule_.slot_count + lane * front_size_];
  }

  [[nodiscard]] static Size parts_for(const Node& node, Size threads) {
    const Size entries = node.width * (node.height - node.width);
    return std::clamp<Size>(entries / kEntriesPerThread, 1, threads);
  }

  // Call `body(group, first)` for the groups that make up some columns.
  template <class Body>
  [[gnu::always_inline]] static void for_each_group(const Node& node, Range columns,
                                                    const Body& body) {
    for (Size first = columns.begin; first < columns.end; first += kGroup) {
      with_count(columns.end - first, [&](auto count) {
        body(Columns<count>{node.lower.from(0, first)}, first);
      });
    }
  }

  void forward(const Schedule::Share& share, Block b, Size lane, Size threads) {
    const bool is_top = &share == &schedule_.top;
    for (Size place = 0; place < share.rows.size(); ++place) {
      Row row{};
      for (Size column = 0; column < std::min(b.columns, Row::kWidth); ++column) {
        row.read(column, b.at(share.rows[place], column), 1);
      }
      if (is_top) {
        row.add(x_[share.slot + place]);
      }
      x_[share.slot + place] = row;
    }
    for (const Index index : share.nodes) {
      const Node node = node_at(index);
      if (node.width > kGroup) {
        forward_wide(node, lane, parts_for(node, threads));
        continue;
      }
      with_count(node.width, [&](auto count) {
        const Columns<count> group{node.lower};
        group.spread({count, node.height}, group.solve(node.own),
                     [&](Size row) -> Row& { return x_[node.slots[row]]; });
      });
    }
  }

  void forward_wide(const Node& node, Size lane, Size parts) {
    for (Size first = 0; first < node.width; first += kGroup) {
      with_count(node.width - first, [&](auto count) {
        const Columns<count> group{node.lower.from(first, first)};
        group.spread_into({count, node.width - first}, group.solve(node.own + first),
                          node.own + first);
      });
    }
    team_.for_each(parts, [&](Size part) {
      const Range own = jdsvds::share(node.height - node.width, part, parts);
      const Range rows{node.width + own.begin, node.width + own.end};
      Row* const front = front_of(lane + part);
      std::fill_n(&front[rows.begin], rows.size(), Row{});
      for_each_group(node, {0, node.width}, [&](const auto& group, Size first) {
        typename std::decay_t<decltype(group)>::Rows factors;
        std::copy_n(node.own + first, factors.size(), factors.begin());
        group.spread_into(rows, factors, front);
      });
      for (Size row = rows.begin; row < rows.end; ++row) {
        x_[node.slots[row]].add(-1.0, front[row]);
      }
    });
  }

  void backward(const Schedule::Share& share, Block x, Size lane, Size threads) {
    for (Size place = share.nodes.size(); place-- > 0;) {
      const Index index = share.nodes[place];
      const Node node = node_at(index);
      const double* const pivots = &pivots_[schedule_.layout.nodes[index].first];
      const auto divide = [&](Size width) {
        for (Size column = 0; column < width; ++column) {
          node.own[column] = node.own[column].times(1 / pivots[column]);
        }
      };
      if (node.width > kGroup) {
        divide(node.width);
        backward_wide(node, lane, parts_for(node, threads));
        continue;
      }
      with_count(node.width, [&](auto count) {
        divide(count);
        const Columns<count> group{node.lower};
        const auto at = [&](Size row) { return x_[node.slots[row]]; };
        group.solve_adjoint(group.collect({count, node.height}, at), node.own);
      });
    }
    for (Size place = 0; place < share.rows.size(); ++place) {
      for (Size column = 0; column < std::min(x.columns, Row::kWidth); ++column) {
        x_[share.slot + place].write(column, x.at(share.rows[place], column), 1);
      }
    }
  }

  void backward_wide(const Node& node, Size lane, Size parts) {
    team_.for_each(parts, [&](Size part) {
      const Range rows{node.width, node.height};
      Row* const front = front_of(lane + part);
      for (Size row = rows.begin; row < rows.end; ++row) {
        front[row] = x_[node.slots[row]];
      }
      const Range columns = jdsvds::share(node.width, part, parts);
      for_each_group(node, columns, [&](const auto& group, Size first) {
        const auto sums = group.collect_from(rows, front);
        for (Size column = 0; column < sums.size(); ++column) {
          node.own[first + column].add(-1.0, sums[column]);
        }
      });
    });
    for (Size groups = (node.width - 1) / kGroup + 1; groups-- > 0;) {
      const Size first = groups * kGroup;
      with_count(node.width - first, [&](auto count) {
        const Columns<count> group{node.lower.from(first, first)};
        Row* const own = node.own + first;
        group.solve_adjoint(group.collect_from({count, node.width - first}, own), own);
      });
    }
  }

  const Ldl& ldl_;
  const Schedule& schedule_;
  Team& team_;
  ConstVector pivots_;
  Size front_size_;
  // The slots, and then for each thread the rows of one wide supernode.
  Row* x_;
};

template <class Scalar>
void solve_as(const Ldl& ldl, const Schedule& schedule, Team& team, Buffer& memory,
              Block b, Block x) {
  using Wide = PackedTile<Scalar, 2>;
  Range{0, b.columns}.for_each_run(Wide::kWidth, [&](Range run) {
    const auto by = [&](auto substitution) {
      substitution.solve(b.some_columns(run), x.some_columns(run));
    };
    if (run.size() == 1) {
      by(Substitution<Scalar, ColumnTile<Scalar>>(ldl, schedule, team, memory));
    } else {
      by(Substitution<Scalar, Wide>(ldl, schedule, team, memory));
    }
  });
}

void solve_in(const Ldl& ldl, const Schedule& schedule, Team& team, Buffer& memory,
              Block b, Block x) {
  if (is_complex(ldl.dtype())) {
    solve_as<Complex>(ldl, schedule, team, memory, b, x);
  } else {
    solve_as<double>(ldl, schedule, team, memory, b, x);
  }
}

class Inverse final : public Hermitian {
public:
  Inverse(const Ldl& ldl, const Schedule& schedule)
      : Hermitian(ldl.dtype(), ldl.layout().size()), ldl_(ldl), schedule_(schedule) {}

  void apply(Team& team, ConstVector x, Vector image) override {
    solve_in(ldl_, schedule_, team, memory_, as_column(x, dtype()),
             as_column(image, dtype()));
  }

private:
  const Ldl& ldl_;
  const Schedule& schedule_;
  Buffer memory_;
};

} // namespace

void solve(const Ldl& ldl, const Schedule& schedule, Team& team, Block b, Block x) {
  Buffer memory;
  solve_in(ldl, schedule, team, memory, b, x);
}

std::unique_ptr<Hermitian> inverse(const Ldl& ldl, const Schedule& schedule) {
  return std::make_unique<Inverse>(ldl, schedule);
}

} // namespace jdsvds
