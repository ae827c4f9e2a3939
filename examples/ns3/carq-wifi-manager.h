// An ns-3 rate and power manager over libcarq, for 802.11a, b, g, p, n, ac and ax.

#ifndef CARQ_WIFI_MANAGER_H
#define CARQ_WIFI_MANAGER_H

#include <ns3/wifi-ppdu.h>
#include <ns3/wifi-remote-station-manager.h>

#include <map>
#include <memory>
#include <string>
#include <vector>

struct carq_controller;

namespace ns3
{

struct CarqStation;

// Each peer that data is sent to gets its own controller. The controller's slot is one data frame.
// Idle time counts as slots too, each as long as the last frame.
class CarqWifiManager : public WifiRemoteStationManager
{
  public:
    // Which SNR the controller is told.
    enum Report
    {
        // What the receiver measures on the data. Ideal gets it, but a real ACK does not carry it.
        DATA_SNR,
        // What the sender measures on the ACK.
        ACK_SNR,
        NO_SNR,
    };

    // In MHz. An integer up to ns-3.42, and a double after.
    using Width = decltype(WifiTxVector().GetChannelWidth());

    static TypeId GetTypeId();
    void SetupPhy(const Ptr<WifiPhy> phy) override;

  private:
    void DoInitialize() override;
    void DoDispose() override;
    WifiRemoteStation* DoCreateStation() const override;
    WifiTxVector DoGetDataTxVector(WifiRemoteStation* station, Width allowedWidth) override;
    WifiTxVector DoGetRtsTxVector(WifiRemoteStation* station) override;
    void DoReportDataOk(WifiRemoteStation* station,
                        double ackSnr,
                        WifiMode ackMode,
                        double dataSnr,
                        Width dataChannelWidth,
                        uint8_t dataNss) override;
    void DoReportAmpduTxStatus(WifiRemoteStation* station,
                               uint16_t nSuccessfulMpdus,
                               uint16_t nFailedMpdus,
                               double rxSnr,
                               double dataSnr,
                               Width dataChannelWidth,
                               uint8_t dataNss) override;
    void DoReportDataFailed(WifiRemoteStation* station) override;
    void DoReportFinalDataFailed(WifiRemoteStation* station) override;
    void DoReportRxOk(WifiRemoteStation*, double, WifiMode) override {}
    void DoReportRtsOk(WifiRemoteStation*, double, WifiMode, double) override {}
    void DoReportRtsFailed(WifiRemoteStation*) override {}
    void DoReportFinalRtsFailed(WifiRemoteStation*) override {}

    void DisconnectPhy();
    // Opens a new controller if the peer is new, or if what it supports has changed.
    void UpdateModes(CarqStation* station);
    // What both ends support, by number of streams and then by MCS.
    std::vector<WifiTxVector> ListModes(CarqStation* station, Width width) const;
    WifiTxVector MakeTxVector(WifiRemoteStation* station, WifiMode mode, Width width) const;
    // The throughput of a saturated link in this mode, in bits per second.
    double GetThroughput(CarqStation* station, const WifiTxVector& txVector) const;
    // The time spent waiting for the channel and for the ACK.
    Time GetOverhead(CarqStation* station, const WifiTxVector& txVector) const;
    carq_controller* OpenModes(CarqStation* station) const;
    carq_controller* OpenPlan(CarqStation* station) const;
    void Decide(CarqStation* station);
    uint8_t GetPowerLevel(double powerDb) const;
    int CountAckCopies(CarqStation* station, const WifiTxVector& txVector) const;
    void NoteTransmission(WifiConstPsduMap psdus, WifiTxVector txVector, double watts);
    void NoteSnr(CarqStation* station, double ackSnr, double dataSnr, double dataShare) const;
    void GiveFeedback(CarqStation* station, long sent, long failed) const;

    std::string m_plan;
    Report m_report;
    double m_budgetDbm;
    double m_peerDbm;
    // ns-3 owns the stations, and deletes them without notice, as on a channel switch.
    std::map<Mac48Address, std::weak_ptr<CarqStation*>> m_peers;
};

} // namespace ns3

#endif
