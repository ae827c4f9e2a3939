// An ns-3 rate and power manager over libcarq, for 802.11a, b, g, p, n, ac and ax.

#ifndef CARQ_WIFI_MANAGER_H
#define CARQ_WIFI_MANAGER_H

#include <ns3/wifi-ppdu.h>
#include <ns3/wifi-remote-station-manager.h>

#include <map>
#include <string>
#include <vector>

struct carq_controller;

namespace ns3
{

struct CarqStation;

// Each peer that data is sent to gets a controller of its own. A slot is one data frame, or as long
// a wait as the last one took.
class CarqWifiManager : public WifiRemoteStationManager
{
  public:
    // Which SNR the controller is told.
    enum Report
    {
        // The receiver's own figure for the data, which Ideal gets and a real ACK does not carry.
        DATA_SNR,
        // What the sender measures on the ACK.
        ACK_SNR,
        NO_SNR,
    };

    static TypeId GetTypeId();
    void SetupPhy(const Ptr<WifiPhy> phy) override;

  private:
    void DoInitialize() override;
    WifiRemoteStation* DoCreateStation() const override;
    WifiTxVector DoGetDataTxVector(WifiRemoteStation* station, uint16_t allowedWidth) override;
    WifiTxVector DoGetRtsTxVector(WifiRemoteStation* station) override;
    void DoReportDataOk(WifiRemoteStation* station,
                        double ackSnr,
                        WifiMode ackMode,
                        double dataSnr,
                        uint16_t dataChannelWidth,
                        uint8_t dataNss) override;
    void DoReportAmpduTxStatus(WifiRemoteStation* station,
                               uint16_t nSuccessfulMpdus,
                               uint16_t nFailedMpdus,
                               double rxSnr,
                               double dataSnr,
                               uint16_t dataChannelWidth,
                               uint8_t dataNss) override;
    void DoReportDataFailed(WifiRemoteStation* station) override;
    void DoReportFinalDataFailed(WifiRemoteStation* station) override;
    void DoReportRxOk(WifiRemoteStation*, double, WifiMode) override {}
    void DoReportRtsOk(WifiRemoteStation*, double, WifiMode, double) override {}
    void DoReportRtsFailed(WifiRemoteStation*) override {}
    void DoReportFinalRtsFailed(WifiRemoteStation*) override {}

    // What both ends support, by number of streams and then by MCS.
    std::vector<WifiTxVector> ListModes(CarqStation* station) const;
    WifiTxVector MakeTxVector(WifiRemoteStation* station, WifiMode mode, uint16_t width) const;
    // Of a saturated link in this mode, in bits per second.
    double GetThroughput(CarqStation* station, const WifiTxVector& txVector) const;
    // The wait for the channel and the ACK.
    Time GetOverhead(CarqStation* station, const WifiTxVector& txVector) const;
    carq_controller* OpenModes(CarqStation* station) const;
    carq_controller* OpenPlan(CarqStation* station) const;
    void Decide(CarqStation* station);
    uint8_t GetPowerLevel(double powerDb) const;
    void NoteTransmission(WifiConstPsduMap psdus, WifiTxVector txVector, double watts);
    void NoteSnr(CarqStation* station, double ackSnr, double dataSnr, double dataShare) const;
    void GiveFeedback(CarqStation* station, long sent, long failed) const;

    std::string m_plan;
    Report m_report;
    double m_budgetDbm;
    double m_peerDbm;
    std::map<Mac48Address, CarqStation*> m_peers;
};

} // namespace ns3

#endif
