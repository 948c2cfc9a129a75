#include <gtest/gtest.h>

#include <cstdlib>
#include <numeric>

#include "parallel/launcher.hpp"
#include "parallel/mailbox.hpp"
#include "parallel/pieces.hpp"

namespace htwave {
namespace {

TEST(Communicator, ErrorsOfMpiAreFatalWhateverTheHostChose) {
  const Communicator host(MPI_COMM_WORLD);
  MPI_Comm_set_errhandler(host.handle(), MPI_ERRORS_RETURN);
  const Communicator own(host.handle());
  MPI_Errhandler handler = MPI_ERRHANDLER_NULL;
  MPI_Comm_get_errhandler(own.handle(), &handler);
  EXPECT_EQ(handler, MPI_ERRORS_ARE_FATAL);
  MPI_Errhandler_free(&handler);
}

TEST(Communicator, GroupsSideBySideCountEachOther) {
  const Communicator world(MPI_COMM_WORLD);
  EXPECT_EQ(Communicator(MPI_COMM_SELF).processes_on_node(), world.processes_on_node());
}

TEST(Communicator, ArraysOfSeveralPiecesArriveWhole) {
  const Communicator world(MPI_COMM_WORLD);
  for (const std::size_t extra : {0, 1}) {
    std::vector<double> numbers(2 * piece_bytes / sizeof(double) + extra);
    std::iota(numbers.begin(), numbers.end(), 0.0);
    EXPECT_EQ(world.broadcast(world.is_coordinator() ? numbers : std::vector<double>{}), numbers);
    Mailbox mailbox(world);
    mailbox.send(numbers, (world.rank() + 1) % world.size(), 0);
    EXPECT_EQ(mailbox.receive((world.rank() + world.size() - 1) % world.size(), 0), numbers);
    mailbox.flush();
  }
}

TEST(Communicator, GatherRefusesMoreThanAnIntCounts) {
  const Communicator world(MPI_COMM_WORLD);
  const double never_read = 0;
  const auto failure = failure_of([&] { static_cast<void>(world.gather({&never_read, std::size_t{1} << 30})); });
  EXPECT_STREQ(failure ? failure->what() : "none", "a message is too large for MPI");
}

TEST(Launcher, ReadsTheCountsOfSrun) {
  const std::string of_mpirun = std::to_string(launched_on_node());
  unsetenv("OMPI_COMM_WORLD_LOCAL_SIZE");
  setenv("SLURM_STEP_TASKS_PER_NODE", "4(x2),3,12(x10)", 1);
  for (const auto& [node, count] : {std::pair{"0", 4}, {"1", 4}, {"2", 3}, {"12", 12}, {"13", 1}}) {
    setenv("SLURM_NODEID", node, 1);
    EXPECT_EQ(launched_on_node(), count);
  }
  setenv("OMPI_COMM_WORLD_LOCAL_SIZE", of_mpirun.c_str(), 1);
}

}  // namespace
}  // namespace htwave
