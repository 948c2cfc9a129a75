// What the iterations for eigenvalues share. Members are collective unless they only return what they hold.
#pragma once

#include "certify/eigen_certificate.hpp"
#include "htwave/solver/settings.hpp"
#include "solver/eigen_search.hpp"
#include "solver/state.hpp"

namespace htwave {

/// Of a side. The energies of narrower cells would drown the gaps in the rounding of a leaf's dense matrices.
inline constexpr double narrowest_split = 0x1p-20;

/// All of these must outlive the iteration.
struct EigenSetting {
  const Operator& op;
  Size count;
  const Settings& settings;
  const EigenCertifier& certifier;
  EigenSearch& search;
};

struct CertifiedStates {
  Families families;
  EigenCertificate certificate;
  Families earlier{};  ///< on which some of its ends rest
};

class EigenIteration {
 public:
  virtual ~EigenIteration() = default;

  /// The one that the iteration goes by.
  [[nodiscard]] const EigenCertificate& certificate() const { return certificate_; }
  [[nodiscard]] const std::vector<Progress>& history() const { return history_; }
  /// Whether rounding and the errors of the data are a telling part of the width.
  [[nodiscard]] bool is_at_floor() const;

  /// On the grids of the next iteration.
  [[nodiscard]] virtual const Families& newest() const = 0;
  [[nodiscard]] virtual CertifiedStates result() const = 0;
  [[nodiscard]] virtual std::optional<StopReason> stop_reason() const = 0;
  /// Whether all spare functions that there may be show no gap.
  [[nodiscard]] virtual bool is_cluster_too_large() const = 0;
  [[nodiscard]] virtual StateRecord record() const = 0;
  virtual void restore(StateRecord record) = 0;
  /// If it throws, nothing has changed.
  virtual void advance() = 0;
  /// Whether the iterate is newer than the result.
  [[nodiscard]] virtual bool has_uncertified_iterate() const { return false; }
  /// Makes it the result. If it throws, the result may have its values but not its lower ends.
  virtual void certify_newest() {}

 protected:
  explicit EigenIteration(const EigenSetting& setting) : setting_(setting) {}

  /// Whether the tolerance is out of reach of the noise, and the width has come near that.
  [[nodiscard]] bool is_below_noise() const;
  [[nodiscard]] StopReason stall_reason() const {
    return is_at_floor() ? StopReason::rounding_floor : StopReason::stalled;
  }
  /// The newer functions, with the earlier ends where these are much better and have not been refuted.
  [[nodiscard]] CertifiedStates with_earlier(CertifiedStates newer, const CertifiedStates& earlier) const;
  /// Throws a file error unless they fit the problem, and have more members than its count.
  void check_families(const Families& families) const;
  /// Fills in a row of the history.
  void describe(const Families& families, const EigenCertificate& certificate, double predicted, Progress& row) const;

  EigenSetting setting_;
  EigenCertificate certificate_;
  std::vector<Progress> history_;
};

/// About the least energy of an excitation that functions with these increasing values do not hold.
[[nodiscard]] double spacing_of(const Operator& op, std::span<const double> values);

}  // namespace htwave
