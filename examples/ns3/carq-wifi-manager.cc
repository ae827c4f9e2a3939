#include "carq-wifi-manager.h"

#include "carq-ns3-releases.h"

#include <ns3/abort.h>
#include <ns3/double.h>
#include <ns3/enum.h>
#include <ns3/log.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/wifi-mac.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>

#include <algorithm>
#include <array>
#include <carq.h>
#include <cmath>
#include <memory>
#include <set>
#include <utility>

namespace ns3
{

NS_LOG_COMPONENT_DEFINE("CarqWifiManager");

namespace
{

// A mode's throughput is computed for packets of this size, in aggregates of up to this length.
constexpr uint32_t PACKET_BYTES = 1536;
constexpr double AGGREGATE_SECONDS = 5e-3;
// At this bit error rate, about a tenth of such packets fail.
constexpr double BIT_ERROR_RATE = 1e-5;
// The controller is given airtime in this unit. A shorter frame counts as one unit.
constexpr double SHORT_FRAME_SECONDS = 200e-6;

constexpr releases::NewApi API{};

using Controller = std::unique_ptr<carq_controller, decltype(&carq_close)>;

// Links with the same `key` share their curves, across all devices. `open` makes the first one.
template <typename Key, typename Open>
carq_controller*
Clone(const Key& key, Open open)
{
    static std::map<Key, Controller> first;
    if (!first.count(key))
    {
        first.emplace(key, Controller(open(), carq_close));
    }
    return carq_clone(first.at(key).get());
}

// The number of the mode that a frame was sent in, or CARQ_UNKNOWN. A width that is not listed
// counts as the same MCS at full width.
int
FindMode(const std::vector<WifiTxVector>& modes, const WifiTxVector& sent)
{
    int found = CARQ_UNKNOWN;
    for (size_t at = 0; at < modes.size(); at++)
    {
        bool sameMcs = modes[at].GetMode() == sent.GetMode() && modes[at].GetNss() == sent.GetNss();
        bool sameWidth = modes[at].GetChannelWidth() == sent.GetChannelWidth();
        if (sameMcs && (sameWidth || found == CARQ_UNKNOWN))
        {
            found = at + 1;
        }
    }
    return found;
}

} // namespace

struct CarqStation : WifiRemoteStation
{
    // The manager keeps a weak pointer to this, which expires with the station.
    std::shared_ptr<CarqStation*> handle = std::make_shared<CarqStation*>(this);
    // The numbers of rates, MCSs and streams, and the width, that `modes` was listed for.
    std::array<int, 4> capabilities{};
    // Null while there are no modes to choose between.
    Controller controller{nullptr, carq_close};
    // The controller's modes, from mode 1.
    std::vector<WifiTxVector> modes;
    // ns-3 asks for a frame's TXVECTOR many times, so a choice is kept until the next report.
    bool decided = false;
    carq_choice choice{};
    Time decisionTime;
    int attempt = 1;
    // The SNR of one stream in 1 MHz. NaN if no report has come since the last choice.
    double reportDb = NAN;
    // The latest frame to this peer. `packets` is 0 if it was not data, or its outcome is known.
    long packets = 0;
    double seconds = 0;
    double powerDbm = NAN;
    long long frame = CARQ_UNKNOWN;
    int sentMode = CARQ_UNKNOWN;
    int ackCopies = 1;
    // The duration of the latest data frame, with its overhead.
    double slotSeconds = INFINITY;
    long lost = 0;
};

NS_OBJECT_ENSURE_REGISTERED(CarqWifiManager);

TypeId
CarqWifiManager::GetTypeId()
{
    static TypeId id =
        TypeId("ns3::CarqWifiManager")
            .SetParent<WifiRemoteStationManager>()
            .AddConstructor<CarqWifiManager>()
            .AddAttribute("Plan",
                          "For power control or a loss target: a file from `carq-rt export`",
                          StringValue(""),
                          MakeStringAccessor(&CarqWifiManager::m_plan),
                          MakeStringChecker())
            .AddAttribute("Report",
                          "Which SNR the controller is told",
                          EnumValue(ACK_SNR),
                          releases::AccessEnum(API, &CarqWifiManager::m_report),
                          MakeEnumChecker(ACK_SNR, "AckSnr", DATA_SNR, "DataSnr", NO_SNR, "NoSnr"))
            .AddAttribute("BudgetDbm",
                          "With a Plan: the mean power to keep, which is its 0 dB",
                          DoubleValue(17),
                          MakeDoubleAccessor(&CarqWifiManager::m_budgetDbm),
                          MakeDoubleChecker<double>())
            .AddAttribute("PeerDbm",
                          "With a Plan: the power of the peers' ACKs. An error in it is learned.",
                          DoubleValue(17),
                          MakeDoubleAccessor(&CarqWifiManager::m_peerDbm),
                          MakeDoubleChecker<double>());
    return id;
}

void
CarqWifiManager::SetupPhy(const Ptr<WifiPhy> phy)
{
    // ns-3.37 calls this again on every channel switch.
    DisconnectPhy();
    WifiRemoteStationManager::SetupPhy(phy);
    phy->TraceConnectWithoutContext("PhyTxPsduBegin",
                                    MakeCallback(&CarqWifiManager::NoteTransmission, this));
}

void
CarqWifiManager::DisconnectPhy()
{
    if (GetPhy())
    {
        auto callback = MakeCallback(&CarqWifiManager::NoteTransmission, this);
        GetPhy()->TraceDisconnectWithoutContext("PhyTxPsduBegin", callback);
    }
}

void
CarqWifiManager::DoDispose()
{
    // The PHY may outlive this manager.
    DisconnectPhy();
    WifiRemoteStationManager::DoDispose();
}

void
CarqWifiManager::DoInitialize()
{
    NS_ABORT_MSG_IF(GetEhtSupported(), "CarqWifiManager does not support 802.11be; use up to ax");
}

WifiRemoteStation*
CarqWifiManager::DoCreateStation() const
{
    return new CarqStation;
}

WifiTxVector
CarqWifiManager::MakeTxVector(WifiRemoteStation* station, WifiMode mode, Width width) const
{
    WifiModulationClass kind = mode.GetModulationClass();
    bool shortGuard = GetShortGuardIntervalSupported() && GetShortGuardIntervalSupported(station);
    auto heGuard = std::max(GetGuardInterval(), GetGuardInterval(station));
    WifiTxVector txVector;
    txVector.SetMode(mode);
    txVector.SetTxPowerLevel(m_plan.empty() ? GetDefaultTxPowerLevel() : GetPowerLevel(0));
    txVector.SetPreambleType(GetPreambleForTransmission(kind, GetShortPreambleEnabled()));
    txVector.SetGuardInterval(releases::GetGuard(API, mode, shortGuard, heGuard));
    txVector.SetNTx(GetNumberOfAntennas());
    txVector.SetChannelWidth(releases::GetTxWidth(API, GetPhy(), mode, width));
    txVector.SetAggregation(GetAggregation(station));
    txVector.SetLdpc(kind >= WIFI_MOD_CLASS_HT && UseLdpcForDestination(GetAddress(station)));
    return txVector;
}

std::vector<WifiTxVector>
CarqWifiManager::ListModes(CarqStation* station, Width width) const
{
    std::vector<WifiTxVector> modes;
    WifiModulationClass kind = GetDefaultModeForSta(station).GetModulationClass();
    if (kind < WIFI_MOD_CLASS_HT)
    {
        // The PHY's list has some modes twice, and the peer's is in any order.
        std::set<WifiMode> supported;
        for (uint8_t at = 0; at < GetNSupported(station); at++)
        {
            supported.insert(GetSupported(station, at));
        }
        for (WifiMode mode : GetPhy()->GetModeList())
        {
            if (supported.erase(mode))
            {
                modes.push_back(MakeTxVector(station, mode, width));
            }
        }
        return modes;
    }
    int most =
        std::min<int>({GetMaxNumberOfTransmitStreams(), GetNumberOfSupportedStreams(station), 4});
    for (int streams = 1; streams <= most; streams++)
    {
        for (uint8_t at = 0; at < GetNMcsSupported(station); at++)
        {
            WifiMode mode = GetMcsSupported(station, at);
            // An HT MCS names its own number of streams.
            bool fits = kind != WIFI_MOD_CLASS_HT || mode.GetMcsValue() / 8 + 1 == streams;
            if (mode.GetModulationClass() == kind && fits && mode.IsAllowed(width, streams))
            {
                WifiTxVector txVector = MakeTxVector(station, mode, width);
                txVector.SetNss(streams);
                if (txVector.IsValid())
                {
                    modes.push_back(txVector);
                }
            }
        }
    }
    return modes;
}

Time
CarqWifiManager::GetOverhead(CarqStation* station, const WifiTxVector& txVector) const
{
    // Two slots of DIFS, and half the first contention window.
    Time wait = 2 * GetPhy()->GetSifs() + GetPhy()->GetSlot() * 19 / 2;
    WifiTxVector ack = GetAckTxVector(GetAddress(station), txVector);
    return wait + WifiPhy::CalculateTxDuration(GetAckSize(), ack, GetPhy()->GetPhyBand());
}

double
CarqWifiManager::GetThroughput(CarqStation* station, const WifiTxVector& txVector) const
{
    double bytes = PACKET_BYTES;
    if (txVector.GetModulationClass() >= WIFI_MOD_CLASS_HT)
    {
        double fitting = txVector.GetMode().GetDataRate(txVector) * AGGREGATE_SECONDS / 8;
        bytes = std::max(bytes, std::min<double>(fitting, GetMac()->GetMaxAmpduSize(AC_BE)));
    }
    Time frame = WifiPhy::CalculateTxDuration(bytes, txVector, GetPhy()->GetPhyBand());
    return 8 * bytes / (frame + GetOverhead(station, txVector)).GetSeconds();
}

carq_controller*
CarqWifiManager::OpenModes(CarqStation* station) const
{
    // At the edge of range, the slowest MCS goes further on a narrower channel.
    WifiTxVector slowest = station->modes[0];
    double fullWidth = slowest.GetChannelWidth();
    while (slowest.GetChannelWidth() >= 40)
    {
        slowest.SetChannelWidth(slowest.GetChannelWidth() / 2);
        station->modes.push_back(slowest);
    }
    std::vector<carq_mode_spec> specs;
    std::vector<double> key;
    for (const WifiTxVector& txVector : station->modes)
    {
        double share = txVector.GetNss() * txVector.GetChannelWidth() / fullWidth;
        carq_mode_spec& spec = specs.emplace_back();
        spec.rate = GetThroughput(station, txVector) / (fullWidth * 1e6);
        spec.threshold_db = RatioToDb(share * GetPhy()->CalculateSnr(txVector, BIT_ERROR_RATE));
        spec.group = txVector.GetNss();
        key.insert(key.end(), {spec.rate, spec.threshold_db});
    }
    return Clone(key, [&] {
        const char* error;
        carq_controller* first = carq_open_modes(specs.data(), specs.size(), nullptr, &error);
        NS_ABORT_MSG_UNLESS(first, "CarqWifiManager cannot use this PHY's modes: " << error);
        return first;
    });
}

carq_controller*
CarqWifiManager::OpenPlan(CarqStation* station) const
{
    carq_controller* controller = Clone(m_plan, [&] {
        const char* error;
        carq_controller* first = carq_open_file(m_plan.c_str(), "source", 0, &error);
        NS_ABORT_MSG_UNLESS(first, m_plan << ": " << error);
        return first;
    });
    NS_ABORT_MSG_UNLESS(carq_mode_count(controller) == int(station->modes.size()),
                        m_plan << " has " << carq_mode_count(controller) << " modes, and "
                               << GetAddress(station) << " has " << station->modes.size()
                               << "; plan with its standard, --streams and --width-mhz");
    carq_feedback(controller, 0, 0);
    return controller;
}

void
CarqWifiManager::UpdateModes(CarqStation* station)
{
    Width width = std::min(GetPhy()->GetChannelWidth(), GetChannelWidth(station));
    int streams = std::min(GetMaxNumberOfTransmitStreams(), GetNumberOfSupportedStreams(station));
    std::array<int, 4> now{GetNSupported(station), GetNMcsSupported(station), streams, int(width)};
    if (std::exchange(station->capabilities, now) == now)
    {
        return;
    }
    station->modes = ListModes(station, width);
    station->controller.reset();
    station->decided = false;
    station->packets = 0;
    station->slotSeconds = INFINITY;
    if (station->modes.size() > 1)
    {
        station->controller.reset(m_plan.empty() ? OpenModes(station) : OpenPlan(station));
    }
    m_peers[GetAddress(station)] = station->handle;
}

void
CarqWifiManager::Decide(CarqStation* station)
{
    Time waited = Simulator::Now() - std::exchange(station->decisionTime, Simulator::Now());
    // A plan's budget is for the time on the air, so waiting must not count towards it.
    double slots = m_plan.empty() ? waited.GetSeconds() / station->slotSeconds : 1;
    long elapsed = std::clamp(slots, 1.0, 1000.0);
    double reportDb = std::exchange(station->reportDb, NAN);
    reportDb -= RatioToDb(station->modes[0].GetChannelWidth());
    carq_skip(station->controller.get(), elapsed - 1);
    station->choice =
        carq_decide_full(station->controller.get(), reportDb, elapsed, station->attempt, NAN);
    NS_ABORT_MSG_UNLESS(station->choice.mode, m_plan << " must be planned with --no-silence");
    NS_LOG_DEBUG(GetAddress(station) << " elapsed " << elapsed << " report " << reportDb
                                     << " mode " << station->choice.mode);
    station->decided = true;
}

WifiTxVector
CarqWifiManager::DoGetDataTxVector(WifiRemoteStation* base, Width allowedWidth)
{
    auto station = static_cast<CarqStation*>(base);
    UpdateModes(station);
    if (!station->controller)
    {
        // After a channel switch, queued frames may be sent before the peer's modes are known.
        return DoGetRtsTxVector(station);
    }
    if (!station->decided)
    {
        Decide(station);
    }
    // If part of the channel is busy, the MCS may not exist at the remaining width.
    for (int mode = station->choice.mode;; mode--)
    {
        WifiTxVector txVector = station->modes[mode - 1];
        Width width = std::min(txVector.GetChannelWidth(), allowedWidth);
        txVector.SetChannelWidth(releases::GetTxWidth(API, GetPhy(), txVector.GetMode(), width));
        txVector.SetAggregation(GetAggregation(station));
        if (!m_plan.empty())
        {
            txVector.SetTxPowerLevel(GetPowerLevel(station->choice.power_db));
        }
        if (txVector.IsValid())
        {
            return txVector;
        }
    }
}

WifiTxVector
CarqWifiManager::DoGetRtsTxVector(WifiRemoteStation* station)
{
    return MakeTxVector(station, GetDefaultMode(), GetPhy()->GetChannelWidth());
}

uint8_t
CarqWifiManager::GetPowerLevel(double powerDb) const
{
    double low = GetPhy()->GetTxPowerStart();
    double span = GetPhy()->GetTxPowerEnd() - low;
    double share = span > 0 ? std::clamp((m_budgetDbm + powerDb - low) / span, 0.0, 1.0) : 0;
    int levels = releases::CountPowerLevels(API, GetPhy());
    return releases::LOWEST_POWER_LEVEL + std::lround(share * (levels - 1));
}

// From ns-3.45, the ACK of a wide frame is repeated in each 20 MHz. The SNR is that of one copy,
// which has only its share of the power.
int
CarqWifiManager::CountAckCopies(CarqStation* station, const WifiTxVector& txVector) const
{
    int width = GetAckTxVector(GetAddress(station), txVector).GetChannelWidth();
    return std::max(width / 20, 1);
}

// ns-3's reports do not say which frame they are about, and they also come for BlockAck requests.
void
CarqWifiManager::NoteTransmission(WifiConstPsduMap psdus, WifiTxVector txVector, double watts)
{
    NS_ABORT_MSG_IF(txVector.IsMu(), "CarqWifiManager does not support multi-user frames");
    Ptr<const WifiPsdu> psdu = psdus.begin()->second;
    auto peer = m_peers.find(psdu->GetAddr1());
    auto handle = peer == m_peers.end() ? nullptr : peer->second.lock();
    if (!handle || !(*handle)->controller)
    {
        return;
    }
    CarqStation* station = *handle;
    station->ackCopies = CountAckCopies(station, txVector);
    station->packets = psdu->GetHeader(0).HasData() ? psdu->GetNMpdus() : 0;
    station->powerDbm = WToDbm(watts);
    if (station->packets)
    {
        Time duration = WifiPhy::CalculateTxDuration(psdus, txVector, GetPhy()->GetPhyBand());
        station->frame = carq_last_frame(station->controller.get());
        station->sentMode = FindMode(station->modes, txVector);
        station->seconds = duration.GetSeconds();
        station->slotSeconds = (duration + GetOverhead(station, txVector)).GetSeconds();
    }
}

// `dataShare` is the data's streams times its width. An ACK is measured on 20 MHz at most.
void
CarqWifiManager::NoteSnr(CarqStation* station,
                         double ackSnr,
                         double dataSnr,
                         double dataShare) const
{
    double ackWidth = std::min<double>(GetPhy()->GetChannelWidth(), 20);
    double ackShare = station->ackCopies * ackWidth;
    double snr = m_report == DATA_SNR ? dataSnr * dataShare : ackSnr * ackShare;
    if (snr > 0 && m_report != NO_SNR)
    {
        double sentDbm = m_report == DATA_SNR ? station->powerDbm : m_peerDbm;
        station->reportDb = RatioToDb(snr) - (m_plan.empty() ? 0 : sentDbm - m_budgetDbm);
        station->decided = false;
    }
}

void
CarqWifiManager::GiveFeedback(CarqStation* station, long sent, long failed) const
{
    if (std::exchange(station->packets, 0))
    {
        carq_outcome outcome = carq_default_outcome(sent, failed);
        outcome.lost = std::exchange(station->lost, 0);
        outcome.airtime = std::max(station->seconds / SHORT_FRAME_SECONDS, 1.0);
        NS_LOG_DEBUG(GetAddress(station) << " sent " << sent << " failed " << failed);
        // The PHY has only some power levels. Its trace includes the antenna's gain.
        double powerDb = station->powerDbm - GetPhy()->GetTxGain() - m_budgetDbm;
        carq_feedback_frame(station->controller.get(),
                            &outcome,
                            station->frame,
                            station->sentMode,
                            m_plan.empty() ? NAN : powerDb);
        station->attempt = failed < sent ? 1 : station->attempt + 1;
        station->decided = false;
    }
}

void
CarqWifiManager::DoReportDataOk(WifiRemoteStation* base,
                                double ackSnr,
                                WifiMode,
                                double dataSnr,
                                Width dataChannelWidth,
                                uint8_t dataNss)
{
    DoReportAmpduTxStatus(base, 1, 0, ackSnr, dataSnr, dataChannelWidth, dataNss);
}

void
CarqWifiManager::DoReportAmpduTxStatus(WifiRemoteStation* base,
                                       uint16_t nSuccessfulMpdus,
                                       uint16_t nFailedMpdus,
                                       double rxSnr,
                                       double dataSnr,
                                       Width dataChannelWidth,
                                       uint8_t dataNss)
{
    auto station = static_cast<CarqStation*>(base);
    GiveFeedback(station, nSuccessfulMpdus + nFailedMpdus, nFailedMpdus);
    NoteSnr(station, rxSnr, dataSnr, dataChannelWidth * dataNss);
}

void
CarqWifiManager::DoReportDataFailed(WifiRemoteStation* base)
{
    auto station = static_cast<CarqStation*>(base);
    GiveFeedback(station, station->packets, station->packets);
}

void
CarqWifiManager::DoReportFinalDataFailed(WifiRemoteStation* base)
{
    auto station = static_cast<CarqStation*>(base);
    station->lost++;
    station->attempt = 1;
}

} // namespace ns3
