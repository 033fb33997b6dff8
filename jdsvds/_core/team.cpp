#include "team.hpp"

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#if __has_include(<pthread.h>) && !defined(_WIN32)
#include <pthread.h>
#include <sched.h>
#define JDSVDS_CAN_FORK
#endif

#include "simd.hpp"

namespace jdsvds {
namespace {

// The next job of a run comes within so many spins, unless threads share a processor.
constexpr int kSpins = 64;
// Waking a thread is slow, so it stays up while Python examines a run.
constexpr std::chrono::microseconds kLinger{1000};

// Return how many forks lie between this process and the one that first asked.
unsigned fork_count() {
  static std::atomic<unsigned> count{0};
#ifdef JDSVDS_CAN_FORK
  [[maybe_unused]] static const int registered =
      pthread_atfork(nullptr, nullptr, [] { ++count; });
#endif
  return count;
}

void relax() {
#if defined(__x86_64__) || defined(__i386__)
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  __asm__ volatile("yield");
#endif
}

// Linux may start or wake a thread on the processor of its caller, and leave the two
// to take turns there for longer than a short call lasts.
void keep_off_this_processor([[maybe_unused]] std::thread& thread) {
#ifdef __linux__
  cpu_set_t others;
  const int own = sched_getcpu();
  if (own >= 0 && sched_getaffinity(0, sizeof(others), &others) == 0) {
    CPU_CLR(own, &others);
    // This fails, harmlessly, if there are no others.
    pthread_setaffinity_np(thread.native_handle(), sizeof(others), &others);
  }
#endif
}

// Where threads wait for a condition: they spin, then yield, and then sleep.
class WaitingRoom {
public:
  template <class Condition> void wait_until(const Condition& condition) {
    for (int spin = 0; spin < kSpins; ++spin) {
      if (condition()) {
        return;
      }
      relax();
    }
    const auto bedtime = std::chrono::steady_clock::now() + kLinger;
    while (std::chrono::steady_clock::now() < bedtime) {
      if (condition()) {
        return;
      }
      std::this_thread::yield();
    }
    std::unique_lock lock(mutex_);
    ++sleepers_;
    changed_.wait(lock, condition);
    --sleepers_;
  }

  void wake() {
    if (sleepers_ > 0) {
      // A sleeper holds the lock from its last look until it is asleep.
      const std::lock_guard lock(mutex_);
      changed_.notify_all();
    }
  }

private:
  alignas(kCacheLine) std::atomic<int> sleepers_{0};
  std::mutex mutex_;
  std::condition_variable changed_;
};

} // namespace

class Team::Helpers {
public:
  Helpers(Size size, std::atomic<Size>& parts_helped)
      : slots_(size), parts_helped_(parts_helped) {
    threads_.reserve(size);
    try {
      for (Size own = 1; own < size; ++own) {
        keep_off_this_processor(threads_.emplace_back([this, own] { serve(own); }));
      }
    } catch (const std::exception&) {
      // The system has no more threads, so the others do their parts.
      return;
    }
  }
  Helpers(const Helpers&) = delete;
  Helpers& operator=(const Helpers&) = delete;

  ~Helpers() {
    is_over_ = true;
    for_work_.wake();
    for (std::thread& thread : threads_) {
      thread.join();
    }
  }

  [[nodiscard]] bool are_in_another_process() const { return forks_ != fork_count(); }

  void run(Size parts, Job job) {
    for (Size part = 1; part < parts; ++part) {
      slots_[part].job = job;
      slots_[part].state = State::kPosted;
    }
    for_work_.wake();
    job.call(job.context, 0);
    do_posted_parts(1);
    for (Size part = 1; part < parts; ++part) {
      for_results_.wait_until([&] { return slots_[part].state == State::kIdle; });
    }
  }

private:
  enum class State : std::uint8_t { kIdle, kPosted, kTaken };

  struct alignas(2 * kCacheLine) Slot {
    std::atomic<State> state{State::kIdle};
    Job job;
  };

  void serve(Size own) {
    Size done = 0;
    while (!is_over_) {
      for_work_.wait_until(
          [&] { return slots_[own].state == State::kPosted || is_over_; });
      done += do_posted_parts(own);
    }
    parts_helped_ += done;
  }

  // A thread begins with its own part, whose data its cache may still hold.
  Size do_posted_parts(Size own) {
    Size done = 0;
    for (Size offset = 0; offset < slots_.size(); ++offset) {
      const Size part = (own + offset) % slots_.size();
      Slot& slot = slots_[part];
      State posted = State::kPosted;
      if (slot.state == posted &&
          slot.state.compare_exchange_strong(posted, State::kTaken)) {
        slot.job.call(slot.job.context, part);
        slot.state = State::kIdle;
        for_results_.wake();
        ++done;
      }
    }
    return done;
  }

  WaitingRoom for_work_;
  WaitingRoom for_results_;
  std::vector<Slot> slots_;
  std::vector<std::thread> threads_;
  std::atomic<Size>& parts_helped_;
  std::atomic<bool> is_over_{false};
  unsigned forks_ = fork_count();
};

Team::Team(Size size) : size_(size) {
  require(size > 0, "A team needs at least one thread.");
}

Team::~Team() { forget_helpers_after_fork(); }

void Team::disband() {
  if (!is_busy_.exchange(true)) {
    forget_helpers_after_fork();
    helpers_.reset();
    is_busy_ = false;
  }
}

void Team::run(Size parts, Job job) {
  if (parts > size_ || is_busy_.exchange(true)) {
    for (Size part = 0; part < parts; ++part) {
      job.call(job.context, part);
    }
    return;
  }
  const auto release = [](std::atomic<bool>* flag) { *flag = false; };
  const std::unique_ptr<std::atomic<bool>, decltype(release)> claim(&is_busy_, release);
  forget_helpers_after_fork();
  if (!helpers_) {
    helpers_ = std::make_unique<Helpers>(size_, parts_helped_);
  }
  helpers_->run(parts, job);
}

void Team::forget_helpers_after_fork() {
  if (helpers_ && helpers_->are_in_another_process()) {
    // Their threads cannot be joined and their locks may be held, so they must leak.
    [[maybe_unused]] const Helpers* leaked = helpers_.release();
  }
}

} // namespace jdsvds
