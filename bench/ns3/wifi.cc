// Measures one layout in ns-3 3.37: 802.11a ad hoc, with the YANS defaults. bench/ns3/measure.py builds and runs it.
//
// Standard input holds "flows SECONDS MBPS" and then sender x, y and receiver x, y for each pair, or
// "broadcasts SECONDS 24 BYTES PERIOD" and then x, y for each node. The output is each pair's goodput in Mbit/s, or the
// copies heard and the copies possible within 25 m.
#include "ns3/core-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/wifi-module.h"

#include <iostream>
#include <map>

using namespace ns3;

int main() {
    std::string kind;
    double seconds, period = 0, x, y;
    int mbps, bytes = 1500;
    std::cin >> kind >> seconds >> mbps;
    bool flows = kind == "flows";
    if (!flows) std::cin >> bytes >> period;
    std::vector<Vector> points;
    while (std::cin >> x >> y) points.emplace_back(x, y, 0);

    NodeContainer nodes(points.size());
    MobilityHelper().Install(nodes);
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211a);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode",
                                 StringValue("OfdmRate" + std::to_string(mbps) + "Mbps"), "ControlMode",
                                 StringValue("OfdmRate6Mbps"));
    YansWifiPhyHelper phy;
    phy.SetChannel(YansWifiChannelHelper::Default().Create());
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    NetDeviceContainer devices = wifi.Install(phy, mac, nodes);

    std::map<Address, size_t> index;
    std::vector<long> heard(points.size());
    long possible = 0;
    auto near = [&](size_t a, size_t b) { return a != b && CalculateDistance(points[a], points[b]) <= 25; };
    auto draw = CreateObject<UniformRandomVariable>();
    for (size_t i = 0; i < points.size(); i++) {
        Ptr<NetDevice> device = devices.Get(i);
        nodes.Get(i)->GetObject<MobilityModel>()->SetPosition(points[i]);
        index[device->GetAddress()] = i;
        device->SetReceiveCallback(NetDevice::ReceiveCallback(
            [&, i](Ptr<NetDevice>, Ptr<const Packet>, uint16_t, const Address& from) {
                heard[i] += flows || near(i, index[from]);
                return true;
            }));
        auto send = [=](double time, Address to) {
            Simulator::Schedule(Seconds(time), [=]() { device->Send(Create<Packet>(bytes), to, 0x88b5); });
        };
        if (flows && i % 2 == 0) {
            for (double t = draw->GetValue(0, 1e-3); t < seconds; t += 12e-3 / mbps) send(t, devices.Get(i + 1)->GetAddress());
        } else if (!flows) {
            for (int k = 0; k < std::lround(seconds / period); k++) {
                send((k + draw->GetValue()) * period, device->GetBroadcast());
                for (size_t j = 0; j < points.size(); j++) possible += near(i, j);
            }
        }
    }
    Simulator::Stop(Seconds(flows ? seconds : seconds + 0.5));
    Simulator::Run();
    long total = 0;
    for (size_t i = 0; i < points.size(); i++) {
        total += heard[i];
        if (flows && i % 2) std::cout << heard[i] * 8e-6 * bytes / seconds << " ";
    }
    if (!flows) std::cout << total << " " << possible;
    Simulator::Destroy();
}
