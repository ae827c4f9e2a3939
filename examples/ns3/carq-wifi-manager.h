// An ns-3 rate and power manager over libcarq, for 802.11a and one stream of 802.11n.

#ifndef CARQ_WIFI_MANAGER_H
#define CARQ_WIFI_MANAGER_H

#include <ns3/wifi-ppdu.h>
#include <ns3/wifi-remote-station-manager.h>

#include <map>
#include <string>
#include <vector>

namespace ns3
{

struct CarqStation;

// Each peer gets a controller of its own. A slot is one data frame, however long it takes.
// The plan's modes must be the PHY's eight, in the order of the tables `80211a` or `80211n`.
class CarqWifiManager : public WifiRemoteStationManager
{
  public:
    // Which SNR the controller is told. A plan made with `csi = "none"` ignores it.
    enum Report
    {
        // The receiver's own figure for the data, which Ideal gets and a real ACK does not carry.
        DATA_SNR,
        // What the sender measures on the ACK.
        ACK_SNR,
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

    void NoteTransmission(WifiConstPsduMap psdus, WifiTxVector txVector, double watts);
    void NoteSnr(CarqStation* station, double dataSnr, double ackSnr) const;
    void GiveFeedback(CarqStation* station, long sent, long failed) const;
    uint8_t GetPowerLevel(double powerDb) const;
    WifiTxVector MakeTxVector(WifiRemoteStation* station, WifiMode mode, uint8_t level) const;

    std::string m_plan;
    Report m_report;
    double m_budgetDbm;
    double m_peerDbm;
    std::vector<WifiMode> m_modes;
    std::map<Mac48Address, CarqStation*> m_peers;
};

} // namespace ns3

#endif
