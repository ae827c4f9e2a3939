#include "carq-wifi-manager.h"

#include <ns3/abort.h>
#include <ns3/double.h>
#include <ns3/enum.h>
#include <ns3/simulator.h>
#include <ns3/string.h>
#include <ns3/wifi-phy.h>
#include <ns3/wifi-psdu.h>
#include <ns3/wifi-utils.h>

#include <algorithm>
#include <carq.h>
#include <cmath>
#include <utility>

namespace ns3
{

namespace
{

// A report that has waited this long for the next frame counts as one slot older.
constexpr double IDLE_SLOT_SECONDS = 0.01;
// Airtime is told in this unit, which is about the shortest frame worth counting.
constexpr double SHORT_FRAME_SECONDS = 200e-6;

} // namespace

struct CarqStation : WifiRemoteStation
{
    ~CarqStation() override
    {
        carq_close(controller);
    }

    carq_controller* controller = nullptr;
    // ns-3 asks for a frame's TXVECTOR many times, so a choice stands until there is news.
    bool decided = false;
    carq_choice choice{};
    // NaN unless one has come since the last choice.
    double reportDb = NAN;
    Time reportTime;
    // Of the latest frame to this peer. It has no packets if it was no data, or is answered.
    long packets = 0;
    double seconds = 0;
    double powerDbm = 0;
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
                          "A file from `carq-rt export --format bin`, planned with no silence",
                          StringValue("plan.bin"),
                          MakeStringAccessor(&CarqWifiManager::m_plan),
                          MakeStringChecker())
            .AddAttribute("Report",
                          "Which SNR the controller is told",
                          EnumValue(ACK_SNR),
                          MakeEnumAccessor(&CarqWifiManager::m_report),
                          MakeEnumChecker(ACK_SNR, "AckSnr", DATA_SNR, "DataSnr"))
            .AddAttribute("BudgetDbm",
                          "The mean power to keep, which is the plan's 0 dB",
                          DoubleValue(17),
                          MakeDoubleAccessor(&CarqWifiManager::m_budgetDbm),
                          MakeDoubleChecker<double>())
            .AddAttribute("PeerDbm",
                          "The power of the peers' ACKs. The controller learns an error in it.",
                          DoubleValue(17),
                          MakeDoubleAccessor(&CarqWifiManager::m_peerDbm),
                          MakeDoubleChecker<double>());
    return id;
}

void
CarqWifiManager::SetupPhy(const Ptr<WifiPhy> phy)
{
    WifiRemoteStationManager::SetupPhy(phy);
    phy->TraceConnectWithoutContext("PhyTxPsduBegin",
                                    MakeCallback(&CarqWifiManager::NoteTransmission, this));
}

void
CarqWifiManager::DoInitialize()
{
    NS_ABORT_MSG_IF(GetVhtSupported(), "CarqWifiManager is for 802.11a and 802.11n");
    auto modes = GetHtSupported() ? GetPhy()->GetMcsList() : GetPhy()->GetModeList();
    m_modes.assign(modes.begin(), modes.end());
}

WifiRemoteStation*
CarqWifiManager::DoCreateStation() const
{
    const char* error;
    auto station = new CarqStation;
    station->controller = carq_open_file(m_plan.c_str(), "source", 0, &error);
    NS_ABORT_MSG_UNLESS(station->controller, m_plan << ": " << error);
    return station;
}

WifiTxVector
CarqWifiManager::DoGetDataTxVector(WifiRemoteStation* base, uint16_t)
{
    auto station = static_cast<CarqStation*>(base);
    if (!station->decided)
    {
        NS_ABORT_MSG_UNLESS(carq_mode_count(station->controller) == int(m_modes.size()),
                            m_plan << " must have the PHY's " << m_modes.size() << " modes");
        double waited = (Simulator::Now() - station->reportTime).GetSeconds();
        double age = 1 + std::floor(waited / IDLE_SLOT_SECONDS);
        double reportDb = std::exchange(station->reportDb, NAN);
        station->choice = carq_decide_full(station->controller, reportDb, age, 0, NAN);
        NS_ABORT_MSG_UNLESS(station->choice.mode, m_plan << " must be planned with --no-silence");
        station->decided = true;
        m_peers[GetAddress(station)] = station;
    }
    return MakeTxVector(station,
                        m_modes[station->choice.mode - 1],
                        GetPowerLevel(station->choice.power_db));
}

WifiTxVector
CarqWifiManager::DoGetRtsTxVector(WifiRemoteStation* station)
{
    return MakeTxVector(station, GetDefaultMode(), GetPowerLevel(0));
}

WifiTxVector
CarqWifiManager::MakeTxVector(WifiRemoteStation* station, WifiMode mode, uint8_t level) const
{
    WifiTxVector txVector;
    txVector.SetMode(mode);
    txVector.SetTxPowerLevel(level);
    txVector.SetPreambleType(GetPreambleForTransmission(mode.GetModulationClass(), false));
    txVector.SetGuardInterval(800);
    txVector.SetChannelWidth(20);
    txVector.SetAggregation(GetAggregation(station));
    return txVector;
}

uint8_t
CarqWifiManager::GetPowerLevel(double powerDb) const
{
    double low = GetPhy()->GetTxPowerStart();
    double span = GetPhy()->GetTxPowerEnd() - low;
    double share = span > 0 ? std::clamp((m_budgetDbm + powerDb - low) / span, 0.0, 1.0) : 0;
    return std::lround(share * (GetPhy()->GetNTxPower() - 1));
}

// ns-3's reports do not say which frame they are about, and they also come for BlockAck requests.
void
CarqWifiManager::NoteTransmission(WifiConstPsduMap psdus, WifiTxVector txVector, double watts)
{
    Ptr<const WifiPsdu> psdu = psdus.begin()->second;
    auto peer = m_peers.find(psdu->GetAddr1());
    if (peer != m_peers.end())
    {
        CarqStation* station = peer->second;
        Time duration = WifiPhy::CalculateTxDuration(psdus, txVector, GetPhy()->GetPhyBand());
        station->packets = psdu->GetHeader(0).HasData() ? psdu->GetNMpdus() : 0;
        station->seconds = duration.GetSeconds();
        station->powerDbm = WToDbm(watts);
    }
}

void
CarqWifiManager::NoteSnr(CarqStation* station, double dataSnr, double ackSnr) const
{
    double snr = m_report == DATA_SNR ? dataSnr : ackSnr;
    if (snr > 0)
    {
        double sentDbm = m_report == DATA_SNR ? station->powerDbm : m_peerDbm;
        station->reportDb = RatioToDb(snr) - (sentDbm - m_budgetDbm);
        station->reportTime = Simulator::Now();
        station->decided = false;
    }
}

void
CarqWifiManager::GiveFeedback(CarqStation* station, long sent, long failed) const
{
    if (std::exchange(station->packets, 0))
    {
        carq_outcome outcome = carq_default_outcome(sent, failed);
        outcome.slots_ago = 0;
        outcome.lost = std::exchange(station->lost, 0);
        outcome.airtime = std::max(station->seconds / SHORT_FRAME_SECONDS, 1.0);
        carq_feedback_full(station->controller, &outcome);
        station->decided = false;
    }
}

void
CarqWifiManager::DoReportDataOk(WifiRemoteStation* base,
                                double ackSnr,
                                WifiMode,
                                double dataSnr,
                                uint16_t,
                                uint8_t)
{
    auto station = static_cast<CarqStation*>(base);
    GiveFeedback(station, 1, 0);
    NoteSnr(station, dataSnr, ackSnr);
}

void
CarqWifiManager::DoReportAmpduTxStatus(WifiRemoteStation* base,
                                       uint16_t nSuccessfulMpdus,
                                       uint16_t nFailedMpdus,
                                       double rxSnr,
                                       double dataSnr,
                                       uint16_t,
                                       uint8_t)
{
    auto station = static_cast<CarqStation*>(base);
    GiveFeedback(station, nSuccessfulMpdus + nFailedMpdus, nFailedMpdus);
    NoteSnr(station, dataSnr, rxSnr);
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
    static_cast<CarqStation*>(base)->lost++;
}

} // namespace ns3
